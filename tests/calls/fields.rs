//! Faults inside a 200, and the breakers of single fields.

use super::{PROMETHEUS, RENAME, shaping};
use crate::support::{Admin, Fault, Gate, REJECTED, Stage, Value, codes, json, until};

const PRODUCT: &str = r#"{ product(upc: "1") { name price } }"#;

async fn start(breaker: &str, beside: &str) -> Admin {
    let config = shaping(breaker, beside) + PROMETHEUS;
    Admin::start(Stage::builder().config(&config)).await
}

fn was_asked_for(stage: &Stage, subgraph: &str, field: &str) -> bool {
    let calls = stage.subgraph(subgraph).calls();
    calls.iter().any(|call| call.text().contains(field))
}

/// Where the answer has `product.name`, that is null with an error of this code.
fn name_fails(code: &'static str) -> Fault {
    Fault::edit(move |answer| {
        if let Some(name) = answer.pointer_mut("/data/product/name") {
            *name = Value::Null;
            answer["errors"] = json!([{"message": "no", "path": ["product", "name"], "extensions": {"code": code}}]);
        }
    })
}

#[tokio::test]
async fn a_locked_field_is_left_out_and_rejected_at_its_path() {
    let admin = start("", "").await;
    assert_eq!(
        admin.command("/breakers/accounts:User.name/open").await,
        200
    );
    let answer = admin.query("{ me { id called: name } }").await;
    assert_eq!(answer["data"], json!({"me": {"id": "1", "called": null}}));
    assert_eq!(
        (codes(&answer), &answer["errors"][0]["path"]),
        (vec![REJECTED], &json!(["me", "called"]))
    );
    assert!(!was_asked_for(&admin, "accounts", "name"));

    let breaker = admin.breaker("accounts:User.name").await;
    assert_eq!(
        (&breaker["field"], &breaker["totals"]["rejections"]),
        (&json!("User.name"), &json!(1))
    );
    let labels = [
        ("subgraph_name", "accounts"),
        ("circuit_breaker_field", "User.name"),
    ];
    assert_eq!(
        admin
            .metrics()
            .await
            .sum("hive_router_circuit_breaker_state", &labels),
        Some(1.0)
    );

    admin.command("/breakers/accounts:User.name/reset").await;
    assert_eq!(codes(&admin.query("{ me { name } }").await), [""; 0]);
}

#[tokio::test]
async fn a_call_that_fails_after_its_field_has_opened_is_made_again_without_it() {
    let admin = start("policy: adaptive", "retry: false, hedge: false").await;
    let (accounts, gate) = (admin.subgraph("accounts"), Gate::default());
    accounts.script([Fault::status(503).held(&gate)]);
    let answer = tokio::spawn(admin.query("{ me { id name } }"));
    accounts.received(1).await;
    admin.command("/breakers/accounts:User.name/open").await;
    gate.open();
    let answer = answer.await.unwrap();
    assert_eq!(answer["data"], json!({"me": {"id": "1", "name": null}}));
    assert_eq!(codes(&answer), [REJECTED]);
}

#[tokio::test]
async fn only_a_field_of_a_subgraph_whose_breaker_is_on_can_be_locked() {
    let config = "traffic_shaping: {subgraphs: {accounts: {circuit_breaker: {enabled: true}}}}";
    let admin = Admin::start(Stage::builder().config(config)).await;
    for id in [
        "accounts:User.nothing",
        "accounts:User.reviews",
        "reviews:User.reviews",
        "accounts:Query._entities",
    ] {
        assert_eq!(
            admin.command(&format!("/breakers/{id}/open")).await,
            404,
            "{id}"
        );
    }
    assert_eq!(
        admin.read("/breakers").await["breakers"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[tokio::test]
async fn a_locked_field_comes_from_another_subgraph_unless_rerouting_is_off() {
    for (reroutes, expected) in [(true, json!("Kettle")), (false, Value::Null)] {
        let config =
            shaping("", "") + &format!("query_planner: {{avoid_open_subgraphs: {reroutes}}}");
        let admin = Admin::start(Stage::builder().config(&config)).await;
        admin.command("/breakers/products:Product.name/open").await;
        let answer = admin.query(PRODUCT).await;
        assert_eq!(answer["data"]["product"]["name"], expected);
        assert!(answer["data"]["product"]["price"].is_number());
        assert!(!was_asked_for(&admin, "products", "name"));
    }
}

#[tokio::test]
async fn a_locked_mutation_does_not_run_and_a_locked_subscription_does_not_open() {
    let admin = start("", "").await;
    admin
        .command("/breakers/accounts:Mutation.rename/open")
        .await;
    admin
        .command("/breakers/reviews:Subscription.reviewAdded/open")
        .await;
    assert_eq!(codes(&admin.query(RENAME).await), [REJECTED]);
    let mut events = admin.subscribe("subscription { reviewAdded { id } }").await;
    assert_eq!(codes(&events.result().await), [REJECTED]);
    assert_eq!(
        (
            admin.subgraph("accounts").count(),
            admin.subgraph("reviews").count()
        ),
        (0, 0)
    );
}

#[tokio::test]
async fn what_requires_a_locked_field_is_lost_with_it_and_nothing_else_is() {
    let admin = start("", "").await;
    admin
        .command("/breakers/products:Product.weight/open")
        .await;
    let answer = admin
        .query(r#"{ product(upc: "1") { inStock shippingEstimate } }"#)
        .await;
    assert!(
        answer["data"]["product"]["inStock"].is_boolean(),
        "{answer}"
    );
    assert_eq!(
        (
            &answer["data"]["product"]["shippingEstimate"],
            codes(&answer)
        ),
        (&Value::Null, vec![REJECTED])
    );
}

#[tokio::test]
async fn stale_data_stands_in_for_a_fetch_that_would_lose_a_locked_field() {
    let admin = start("", "stale_if_open: {max_age: 1h}").await;
    let fresh = admin.query("{ me { id name } }").await;
    admin.command("/breakers/accounts:User.name/open").await;
    let answer = admin.query("{ me { id name } }").await;
    assert_eq!((&answer["data"], codes(&answer).len()), (&fresh["data"], 0));
    assert_eq!(answer["extensions"]["stale"][0]["service"], "accounts");
}

#[tokio::test]
async fn a_lock_outlasts_a_reload_unless_the_breaker_is_switched_off() {
    let admin = start("", "").await;
    admin.command("/breakers/accounts:User.name/open").await;
    for (config, expected) in [
        (shaping("policy: adaptive", ""), vec![REJECTED]),
        (PROMETHEUS.into(), vec![]),
    ] {
        admin.write_config(&config);
        assert!(admin.reload().await);
        assert_eq!(codes(&admin.query("{ me { name } }").await), expected);
    }
}

#[tokio::test]
async fn a_field_with_a_fault_comes_from_elsewhere_within_the_request_and_a_business_error_stands()
{
    for (policy, code, expected) in [
        ("policy: adaptive", "INTERNAL_SERVER_ERROR", json!("Kettle")),
        ("policy: adaptive", "FORBIDDEN", Value::Null),
        (
            "policy: adaptive, ignored_error_codes: [INTERNAL_SERVER_ERROR]",
            "INTERNAL_SERVER_ERROR",
            Value::Null,
        ),
        ("policy: fixed", "INTERNAL_SERVER_ERROR", Value::Null),
    ] {
        let admin = start(policy, "").await;
        admin.subgraph("products").set(name_fails(code));
        let answer = admin.query(PRODUCT).await;
        assert_eq!(
            answer["data"]["product"]["name"], expected,
            "{policy} {code}"
        );
        assert_eq!(codes(&answer).is_empty(), !expected.is_null());
    }
}

#[tokio::test]
async fn a_field_that_keeps_failing_opens_and_closes_without_a_client_noticing() {
    let admin = start("policy: adaptive", "").await;
    let is_closed = async || {
        assert_eq!(codes(&admin.query(PRODUCT).await), [""; 0]);
        let overview = admin.read("/breakers").await;
        let mut breakers = overview["breakers"].as_array().unwrap().iter();
        breakers.all(|breaker| breaker["state"] == "closed")
    };
    admin
        .subgraph("products")
        .set(name_fails("INTERNAL_SERVER_ERROR"));
    until("a breaker to open", async || !is_closed().await).await;
    assert_ne!(admin.state("products:Product.name").await, "closed");
    assert_eq!(admin.state("products").await, "closed");
    admin.subgraph("products").heal();
    until("it to close", is_closed).await;
}
