//! Log formats and request ids.

use super::{header, typename};
use crate::support::{Stage, Value};

#[tokio::test]
async fn a_request_is_logged_with_its_id_and_trace_but_not_its_query_string() {
    let stage = Stage::start("").await;
    let request = stage.get("/graphql?query={__typename}&token=secret").header("x-request-id", "order-17");
    let request = request.header("traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01");
    assert_eq!(header(&request.send().await.unwrap(), "x-request-id"), Some("order-17"));

    let line: Value = serde_json::from_str(&stage.logged("order-17").await).unwrap();
    assert_eq!((&line["path"], &line["status"]), (&"/graphql".into(), &200.into()));
    assert_eq!(line["span"]["request_id"], "order-17");
    assert_eq!(line["span"]["trace_id"], "0af7651916cd43dd8448eb211c80319c");
    assert!(!stage.output().contains("secret"));
}

#[tokio::test]
async fn a_missing_or_unfit_id_is_replaced() {
    let stage = Stage::start("log: {format: text, correlation: {id_header: x-correlation}}").await;
    for request in [stage.post(typename()), stage.post(typename()).header("x-correlation", "x".repeat(500))] {
        let response = request.send().await.unwrap();
        let id = header(&response, "x-correlation").unwrap();
        assert_eq!(id.len(), 32);
        assert!(stage.logged(id).await.contains(" INFO "));
    }
}

#[tokio::test]
async fn probes_are_not_logged_and_a_filter_silences_the_rest() {
    for (config, logged_requests) in [("", 1), ("log: {filter: 'fusegate::access=off'}", 0)] {
        let stage = Stage::start(config).await;
        stage.get("/health").send().await.unwrap();
        stage.post(typename()).send().await.unwrap();
        stage.signal("TERM");
        stage.exit_code().await;
        assert!(stage.output().contains("listening"));
        assert_eq!(stage.output().matches("fusegate::access").count(), logged_requests);
    }
}
