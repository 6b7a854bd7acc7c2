//! SIGTERM and SIGINT.

use tokio::net::TcpStream;

use super::{POST_HEAD, header, send_raw};
use crate::support::{Fault, Gate, Stage, Value, client_builder, json, until};

async fn stops_listening(stage: &Stage) {
    until("the port to close", async || TcpStream::connect(("127.0.0.1", stage.port)).await.is_err()).await;
}

#[tokio::test]
async fn requests_under_way_are_answered_before_the_exit() {
    let stage = Stage::start("traffic_shaping: {all: {dedupe_enabled: false}}").await;
    let gate = Gate::default();
    stage.subgraph("accounts").set(Fault::none().held(&gate));
    let [http1, http2] = [client_builder(), client_builder().http2_prior_knowledge()].map(|client| {
        tokio::spawn(client.build().unwrap().post(stage.url("/graphql")).json(&json!({"query": "{me{id}}"})).send())
    });
    stage.subgraph("accounts").received(2).await;
    stage.signal("TERM");
    stops_listening(&stage).await;
    gate.open();

    let [http1, http2] = [http1.await.unwrap().unwrap(), http2.await.unwrap().unwrap()];
    assert_eq!(header(&http1, "connection"), Some("close"));
    for response in [http1, http2] {
        assert_eq!(response.json::<Value>().await.unwrap(), json!({"data": {"me": {"id": "1"}}}));
    }
    assert_eq!(stage.exit_code().await, Some(0));
}

#[tokio::test]
async fn idle_and_silent_connections_do_not_delay_the_exit() {
    let patient = "
        http: {shutdown_timeout: 1h}
        traffic_shaping: {router: {keep_alive: 1h, header_read_timeout: 1h}}";
    let stage = Stage::start(patient).await;
    let _silent = [send_raw(&stage, "").await, send_raw(&stage, POST_HEAD).await];
    stage.get("/health").send().await.unwrap();
    stage.signal("INT");
    assert_eq!(stage.exit_code().await, Some(0));
}

#[tokio::test]
async fn a_hung_request_is_given_up_at_the_timeout_or_a_second_signal() {
    for (timeout, is_signalled_twice) in [("100ms", false), ("1h", true)] {
        let stage = Stage::builder()
            .config(&format!("http: {{shutdown_timeout: {timeout}}}"))
            .config("traffic_shaping: {all: {request_timeout: 1h}, router: {request_timeout: 1h}}")
            .start()
            .await;
        stage.subgraph("accounts").set(Fault::hang());
        let request = tokio::spawn(stage.post(json!({"query": "{ me { id } }"})).send());
        stage.subgraph("accounts").received(1).await;
        stage.signal("TERM");
        if is_signalled_twice {
            stops_listening(&stage).await;
            stage.signal("TERM");
        }
        assert_eq!(stage.exit_code().await, Some(0));
        assert!(request.await.unwrap().is_err());
        assert!(stage.output().contains("cut short"));
    }
}
