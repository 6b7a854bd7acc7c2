//! Planning around open breakers.

use super::differential::{RAILWAY, serve};
use crate::support::{Admin, BREAKERS, Fault, Gate, REJECTED, Stage, codes, json};

const NAMES: &str = "{ latestReviews { product { name } } }";

async fn with_products_locked(config: &str) -> Admin {
    let router = Admin::start(Stage::builder().config(config)).await;
    router.command("/breakers/products/open").await;
    router
}

#[tokio::test]
async fn only_what_no_other_subgraph_has_is_lost() {
    let router = with_products_locked(&format!(
        "{BREAKERS}\ntelemetry: {{metrics: {{exporters: [{{kind: prometheus}}]}}}}"
    ))
    .await;
    let answer = router
        .query("{ topProducts(first: 1) { name price stock shippingEstimate } }")
        .await;
    assert_eq!(
        answer["data"],
        json!({"topProducts": [{"name": "Kettle", "price": null, "stock": 7, "shippingEstimate": null}]})
    );
    assert_eq!(
        (codes(&answer), router.subgraph("products").count()),
        (vec![REJECTED], 0)
    );
    assert_eq!(codes(&router.query(NAMES).await), [""; 0]);
    assert_eq!(
        codes(&router.query("{ product(upc: 1) { name } }").await),
        [REJECTED]
    );

    let metrics = router.metrics().await;
    assert_eq!(
        metrics.sum(
            "hive_router_failover_rerouted_total",
            &[("subgraph_name", "products")]
        ),
        Some(2.0)
    );
}

#[tokio::test]
async fn no_detour_is_planned_for_a_root_field_that_has_one_source() {
    let router = with_products_locked(&format!(
        "{BREAKERS}\ntelemetry: {{metrics: {{exporters: [{{kind: prometheus}}]}}}}"
    ))
    .await;
    for (query, errors, plans_so_far) in [
        ("{ product(upc: 1) { name } }", &[REJECTED][..], 1.0),
        ("{ topProducts { name } }", &[], 3.0),
    ] {
        assert_eq!(codes(&router.query(query).await), errors, "{query}");
        let plans = router
            .metrics()
            .await
            .sum("hive_router_plan_cache_size", &[]);
        assert_eq!(plans, Some(plans_so_far), "{query}");
    }
}

#[tokio::test]
async fn it_can_be_switched_off() {
    let router = with_products_locked(&format!(
        "{BREAKERS}\nquery_planner: {{avoid_open_subgraphs: false}}"
    ))
    .await;
    assert_eq!(
        (
            codes(&router.query(NAMES).await),
            router.subgraph("search").count()
        ),
        (vec![REJECTED], 0)
    );
}

#[tokio::test]
async fn a_query_that_is_rejected_midway_goes_on_by_the_detour_but_a_mutation_does_not() {
    for (operation, first, lost) in [
        (NAMES, "reviews", 0),
        (
            "mutation { restock(upc: 1, amount: 1) { name } }",
            "inventory",
            1,
        ),
    ] {
        let (router, gate) = (
            Admin::start(Stage::builder().config(BREAKERS)).await,
            Gate::default(),
        );
        router.subgraph(first).set(Fault::none().held(&gate));
        let answer = tokio::spawn(router.query(operation));
        router.subgraph(first).received(1).await;
        router.command("/breakers/products/open").await;
        gate.open();
        assert_eq!(
            (
                codes(&answer.await.unwrap()).len(),
                router.subgraph(first).count()
            ),
            (lost, 1),
            "{operation}"
        );
    }
}

#[tokio::test]
async fn a_shared_mutation_runs_once_in_the_subgraph_that_is_up() {
    let ((world, router), query) = (
        serve(RAILWAY, "").await,
        "mutation { delay(minutes: 7) { name } }",
    );
    for open in ["timetable", "fares"] {
        router.command("/breakers/reset").await;
        router.command(&format!("/breakers/{open}/open")).await;
        assert_eq!(
            router.query(query).await,
            world.answer(None, &json!({"query": query}))
        );
    }
    assert_eq!(*world.mutations.lock(), ["delay", "delay"]);
}

#[tokio::test]
async fn an_open_scope_diverts_only_its_own_fields() {
    let config = "traffic_shaping: {subgraphs: {products: {circuit_breaker: {enabled: true, scopes: [{name: names, match: {fields: [Product.name]}}]}}}}";
    let stage = Stage::start(config).await;
    stage.subgraph("products").set(Fault::status(503));
    for _ in 0..5 {
        stage.query(NAMES).await;
    }
    stage.subgraph("products").heal();
    let answer = stage
        .query("{ latestReviews { product { name price } } }")
        .await;
    assert_eq!(
        (
            &answer["data"]["latestReviews"][0]["product"],
            codes(&answer)
        ),
        (&json!({"name": "Kettle", "price": 40}), vec![])
    );
    assert!(
        !stage.subgraph("products").calls()[5].json()["query"]
            .as_str()
            .unwrap()
            .contains("name")
    );
}

#[tokio::test]
async fn stale_responses_fill_what_a_detour_cannot() {
    let config =
        "traffic_shaping: {all: {circuit_breaker: {enabled: true}, stale_if_open: {max_age: 1h}}}";
    let (router, query) = (
        Admin::start(Stage::builder().config(config)).await,
        "{ latestReviews { product { name price } } }",
    );
    let fresh = router.query(query).await;
    router.command("/breakers/products/open").await;
    let answer = router.query(query).await;
    assert_eq!(
        (
            &answer["data"],
            codes(&answer),
            &answer["extensions"]["stale"][0]["service"]
        ),
        (&fresh["data"], vec![], &json!("products"))
    );
}

#[tokio::test]
async fn stale_data_for_some_entities_replaces_a_detour_only_if_it_loses_less() {
    let config =
        "traffic_shaping: {all: {circuit_breaker: {enabled: true}, stale_if_open: {max_age: 1h}}}";
    let query = "{ latestReviews { product { name price } } }";
    for (unknown, stale_wins) in [(1..2, true), (0..2, false)] {
        let router = Admin::start(Stage::builder().config(config)).await;
        router.subgraph("products").set(Fault::edit(move |answer| {
            let error = |index| json!({"message": "down", "path": ["_entities", index, "price"]});
            answer["errors"] = unknown.clone().map(error).collect();
        }));
        router.query(query).await;
        router.command("/breakers/products/open").await;
        let answer = router.query(query).await;
        assert_eq!(
            (codes(&answer), answer["extensions"]["stale"].is_array()),
            (vec![REJECTED], stale_wins)
        );
        assert_eq!(
            answer["data"]["latestReviews"][0]["product"]["price"].is_number(),
            stale_wins
        );
    }
}

#[tokio::test]
async fn a_live_subscription_takes_the_detour_for_its_next_event() {
    let router = Admin::start(Stage::builder().config(BREAKERS)).await;
    let mut events = router
        .subscribe("subscription { reviewAdded { product { name } } }")
        .await;
    router.subgraph("reviews").received(1).await;
    router.command("/breakers/products/open").await;
    // The subgraph may not be listening yet when the first review is announced.
    let announce = async {
        loop {
            router
                .query(r#"mutation { addReview(upc: 3, body: "") { id } }"#)
                .await;
        }
    };
    let event =
        tokio::select! { event = events.result() => event, () = announce => unreachable!() };
    assert_eq!(
        event,
        json!({"data": {"reviewAdded": {"product": {"name": "Lamp"}}}})
    );
}

#[tokio::test]
async fn stale_responses_stand_in_beside_another_open_subgraph_and_nothing_is_fetched_twice() {
    let config =
        "traffic_shaping: {all: {circuit_breaker: {enabled: true}, stale_if_open: {max_age: 1h}}}";
    let router = Admin::start(Stage::builder().config(config)).await;
    let fresh = router
        .query("{ latestReviews { product { name price } } }")
        .await;
    router.command("/breakers/products/open").await;
    router.command("/breakers/accounts/open").await;
    let answer = router
        .query("{ me { id } latestReviews { product { name price } } }")
        .await;
    assert_eq!(
        answer["data"],
        json!({"me": null, "latestReviews": fresh["data"]["latestReviews"]})
    );
    assert_eq!(
        (codes(&answer), router.subgraph("reviews").count()),
        (vec![REJECTED], 2)
    );
}

#[tokio::test]
async fn a_detour_is_not_taken_midway_if_it_would_lose_what_has_been_fetched() {
    let (router, gate) = (
        Admin::start(Stage::builder().config(BREAKERS)).await,
        Gate::default(),
    );
    router.subgraph("reviews").set(Fault::none().held(&gate));
    let answer =
        tokio::spawn(router.query("{ product(upc: 1) { price reviews { product { name } } } }"));
    router.subgraph("reviews").received(1).await;
    router.command("/breakers/products/open").await;
    gate.open();
    assert_eq!(answer.await.unwrap()["data"]["product"]["price"], 40);
}
