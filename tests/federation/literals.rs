//! Operations that differ only in their literals.

use crate::support::{Admin, Fault, Stage, Subgraphs, Value, codes, json};

const PROMETHEUS: &str = "telemetry: {metrics: {exporters: [{kind: prometheus}]}}";

#[tokio::test]
async fn they_share_a_plan_and_a_kind_of_call_and_each_sends_its_own_values() {
    let adaptive = "traffic_shaping: {all: {circuit_breaker: {enabled: true, policy: adaptive}}}";
    let admin = Admin::start(Stage::builder().config(PROMETHEUS).config(adaptive)).await;
    for id in 1..=30 {
        admin
            .query(&format!(r#"{{ user(id: "{id}") {{ name }} }}"#))
            .await;
        let call = admin.subgraph("accounts").calls().pop().unwrap();
        let expected = format!(r#"query{{user(id:"{id}"){{name}}}}"#);
        assert_eq!(call.json(), json!({"query": expected}));
    }
    let metrics = admin.metrics().await;
    let misses = metrics.sum(
        "hive_router_plan_cache_requests_total",
        &[("result", "miss")],
    );
    assert_eq!(misses, Some(1.0));
    let breaker = admin.breaker("accounts").await;
    let kinds = breaker["adaptive"]["usual_times"].as_array();
    assert_eq!(kinds.map(Vec::len), Some(1), "{breaker}");
}

#[tokio::test]
async fn an_error_has_its_place_in_the_clients_own_text() {
    let stage = Stage::start("").await;
    let nameless = json!({"data": {"a": {"username": null}, "b": {"username": null}}});
    stage.subgraph("accounts").set(Fault::json(200, nameless));
    for id in [
        r#""x""#,
        r#""a much longer one""#,
        r#""\u0041""#,
        "123456789012",
    ] {
        let lines = [
            format!("{{ a: user(id: {id}) {{ username }}"),
            format!("b: user(id: {id}) {{ username }} }}"),
        ];
        let answer = stage.query(&lines.join("\n")).await;
        for (index, line) in lines.iter().enumerate() {
            let place = json!([{"line": index + 1, "column": line.find("username").unwrap() + 1}]);
            assert_eq!(answer["errors"][index]["locations"], place, "{answer}");
        }
    }
}

#[tokio::test]
async fn a_valid_operation_does_not_vouch_for_an_invalid_one() {
    let stage = Stage::start("").await;
    let ask = async |one: &str, other: &str| {
        let query = format!(
            "{{ topProducts(first: {one}) {{ upc }} topProducts(first: {other}) {{ upc }} }}"
        );
        stage.query(&query).await
    };
    assert_eq!(codes(&ask("1", "1").await), [""; 0]);
    assert_eq!(
        codes(&ask("1", "2").await),
        ["OverlappingFieldsCanBeMerged"]
    );
    let too_large = ask("2147483648", "2147483648").await;
    let message = too_large["errors"][0]["message"].as_str().unwrap();
    assert!(message.contains("2147483648"), "{message}");
}

#[tokio::test]
async fn an_exposed_plan_has_the_clients_values() {
    let stage = Stage::start("query_planner: {allow_expose: true}").await;
    let request = stage.post(json!({"query": "{ user(id: 42) { id } }"}));
    let response = request.header("hive-expose-query-plan", "dry-run").send();
    let answer: Value = response.await.unwrap().json().await.unwrap();
    let fetch = &answer["extensions"]["queryPlan"]["fetches"][0];
    assert_eq!(fetch["operation"], "query{user(id:42){id}}");
}

#[tokio::test]
async fn a_literal_that_a_plan_repeats_past_the_memory_limit_is_not_sent() {
    let subgraphs = Subgraphs::of(fusegate_demo::SUPERGRAPH).await;
    let products = subgraphs.add("products", Fault::json(200, json!({"data": {}})));
    let builder = Stage::builder().subgraphs(&subgraphs);
    let stage = builder
        .config("limits: {max_response_size: 10KiB}")
        .start()
        .await;
    let field = |n| format!(r#"p{n}: product(upc: "{}") {{ price }}"#, "x".repeat(4000));
    let query = format!("{{ {} }}", String::from_iter((0..5).map(field)));
    assert_eq!(codes(&stage.query(&query).await), ["RESPONSE_TOO_LARGE"]);
    assert_eq!(products.count(), 0);
}
