//! New supergraphs and settings while the router runs.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use crate::support::{BREAKERS, Fault, Gate, Stage, Subgraphs, codes, json, until};

const POLLING: &str = "supergraph: {source: file, path: supergraph.graphql, poll_interval: 20ms}";

fn with_title(supergraph: &str) -> String {
    supergraph.replacen("  stars: Int\n", "  stars: Int\n  title: String\n", 1)
}

async fn has_title(stage: &Stage) -> bool {
    stage
        .query(r#"{ __type(name: "Review") { fields { name } } }"#)
        .await
        .to_string()
        .contains("title")
}

#[tokio::test]
async fn a_polled_supergraph_goes_live_and_an_open_breaker_stays_open() {
    let stage = Stage::builder()
        .config(POLLING)
        .config(BREAKERS)
        .start()
        .await;
    stage.trip().await;
    stage.write_supergraph(&with_title(&stage.subgraphs.supergraph()));
    until("the new field", async || has_title(&stage).await).await;
    assert_eq!(stage.play(".").await, "R");
}

#[tokio::test]
async fn operations_in_use_are_planned_before_a_new_supergraph_goes_live() {
    let stage = Stage::start("telemetry: {metrics: {exporters: [{kind: prometheus}]}}").await;
    let skipping = "query ($skip: Boolean!) { me { id name @skip(if: $skip) } }";
    let ask_each = async |id: u32| {
        stage
            .query(&format!("{{ user(id: {id}) {{ name }} }}"))
            .await;
        stage.query_with(skipping, json!({"skip": true})).await;
        stage.query_with(skipping, json!({"skip": false})).await;
        stage.query("{ latestReviews { stars } }").await
    };
    let misses = async || {
        let labels = [("result", "miss")];
        stage
            .metrics()
            .await
            .sum("hive_router_plan_cache_requests_total", &labels)
    };
    ask_each(1).await;
    ask_each(2).await;
    assert_eq!(misses().await, Some(4.0));

    stage.write_supergraph(
        &stage
            .subgraphs
            .supergraph()
            .replacen("  stars: Int\n", "", 1),
    );
    assert!(stage.reload().await);
    assert_eq!(codes(&ask_each(3).await), ["FieldsOnCorrectType"]);
    assert_eq!(misses().await, Some(4.0));
}

#[tokio::test]
async fn a_broken_or_missing_supergraph_is_reported_once_and_changes_nothing() {
    let stage = Stage::start(POLLING).await;
    stage.write_supergraph("type Query {");
    stage.logged("reload refused").await;
    assert_eq!(stage.ask().await, json!({"data": {"user": {"id": "1"}}}));
    std::fs::remove_file(stage.path("supergraph.graphql")).unwrap();
    stage.logged("No such file").await;
    assert_eq!(stage.get("/readiness").send().await.unwrap().status(), 200);

    stage.write_supergraph(&with_title(&stage.subgraphs.supergraph()));
    until("the new field", async || has_title(&stage).await).await;
    assert_eq!(stage.output().matches("reload refused").count(), 2);
}

/// The kubelet links each file through `..data`, and swaps that link. A rollback brings back an older file.
#[tokio::test]
async fn a_config_map_is_followed_through_a_swap_and_a_rollback() {
    let stage = Stage::start(POLLING).await;
    let original = stage.subgraphs.supergraph();
    for (folder, text) in [("old", original.clone()), ("new", with_title(&original))] {
        std::fs::create_dir(stage.path(folder)).unwrap();
        let path = stage.path(folder).join("supergraph.graphql");
        std::fs::write(&path, text).unwrap();
        std::fs::File::open(path)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH)
            .unwrap();
    }
    let link = |name, target| {
        symlink(target, stage.path("link")).unwrap();
        std::fs::rename(stage.path("link"), stage.path(name)).unwrap();
    };
    link("..data", "old");
    link("supergraph.graphql", "..data/supergraph.graphql");
    for folder in ["new", "old", "new"] {
        link("..data", folder);
        until(folder, async || {
            has_title(&stage).await == (folder == "new")
        })
        .await;
    }
}

#[tokio::test]
async fn sighup_applies_both_files_or_neither() {
    let stage = Stage::start(BREAKERS).await;
    let supergraph = with_title(&stage.subgraphs.supergraph());
    stage.trip().await;

    stage.write_supergraph(&supergraph);
    stage.write_config("traffic_shaping: {all: {circuit_breaker: {volume_threshold: 0}}}");
    assert!(!stage.reload().await);
    assert!(
        stage
            .logged("reload refused")
            .await
            .contains("volume_threshold")
    );
    assert!(!has_title(&stage).await);

    stage.write_supergraph("");
    stage.write_config("introspection: true");
    assert!(!stage.reload().await);
    assert_eq!(stage.play(".").await, "R");

    stage.write_supergraph(&supergraph);
    assert!(stage.reload().await);
    assert!(has_title(&stage).await);
    assert_eq!(stage.play(".").await, ".");
}

#[tokio::test]
async fn a_config_that_is_gone_or_emptied_changes_nothing() {
    let stage = Stage::start("").await;
    assert!(
        stage.reload().await,
        "a file that never had settings has lost none"
    );
    stage.write_config(BREAKERS);
    assert!(stage.reload().await);
    stage.trip().await;

    for emptied in [
        "",
        "# rendered from nothing",
        "---",
        "{}",
        "$schema: schema.json",
    ] {
        stage.write_config(emptied);
        assert!(!stage.reload().await, "{emptied}");
    }
    std::fs::remove_file(stage.path("router.config.yaml")).unwrap();
    assert!(!stage.reload().await);
    assert_eq!(
        stage
            .output()
            .matches("router.config.yaml is gone or has no settings left")
            .count(),
        6
    );
    assert_eq!(stage.play(".").await, "R");
}

#[tokio::test]
async fn a_breaker_survives_new_settings_but_not_a_new_url() {
    let subgraphs = Subgraphs::shop().await;
    let moved = subgraphs.replica("moved", "accounts");
    let stage = Stage::builder()
        .subgraphs(&subgraphs)
        .config(BREAKERS)
        .start()
        .await;
    stage.trip().await;
    stage.write_config(
        "traffic_shaping: {all: {circuit_breaker: {enabled: true, volume_threshold: 9}}}",
    );
    assert!(stage.reload().await);
    assert_eq!(stage.play(".").await, "R");

    stage.write_supergraph(
        &subgraphs
            .supergraph()
            .replace(&stage.subgraph("accounts").url, &moved.url),
    );
    assert!(stage.reload().await);
    assert_eq!((stage.play(".").await.as_str(), moved.count()), (".", 1));
}

#[tokio::test]
async fn a_setting_that_needs_a_restart_says_so_while_the_rest_applies() {
    let stage = Stage::start("").await;
    stage.write_config("http: {workers: 3, graphql_endpoint: /api}");
    assert!(stage.reload().await);
    assert!(
        stage
            .logged("needs a restart")
            .await
            .contains("http.workers")
    );
    assert_eq!(
        stage
            .get("/api?query={__typename}")
            .send()
            .await
            .unwrap()
            .status(),
        200
    );
}

#[tokio::test]
async fn the_log_level_and_polling_follow_a_reload() {
    let stage = Stage::start("log: {level: error}").await;
    stage.write_config(POLLING);
    assert!(stage.reload().await);
    stage.write_supergraph(&with_title(&stage.subgraphs.supergraph()));
    until("the new field", async || has_title(&stage).await).await;
}

#[tokio::test]
async fn no_request_is_dropped() {
    let stage = Stage::start("").await;
    let gate = Gate::default();
    stage
        .subgraph("accounts")
        .script([Fault::none().held(&gate)]);
    let held = tokio::spawn(stage.ask());
    stage.subgraph("accounts").received(1).await;

    let is_done = AtomicBool::new(false);
    let load = async {
        while !is_done.load(Ordering::Relaxed) {
            assert_eq!(
                stage.query("{ me { id } }").await,
                json!({"data": {"me": {"id": "1"}}})
            );
        }
    };
    let reloads = async {
        let original = stage.subgraphs.supergraph();
        for supergraph in [&with_title(&original), &original].repeat(3) {
            stage.write_supergraph(supergraph);
            assert!(stage.reload().await);
        }
        is_done.store(true, Ordering::Relaxed);
    };
    tokio::join!(load, reloads);
    gate.open();
    assert_eq!(held.await.unwrap(), json!({"data": {"user": {"id": "1"}}}));
}

#[tokio::test]
async fn subscriptions_end_only_when_the_schema_really_changes() {
    let stage = Stage::start("").await;
    let shop = &stage.subgraphs.shop;
    let mut events = stage.subscribe("subscription { reviewAdded { id } }").await;
    until("the subscription", async || shop.subscribers() == 1).await;

    stage.write_supergraph(&format!(
        "# composed again\n{}\n",
        stage.subgraphs.supergraph()
    ));
    stage.write_config(BREAKERS);
    assert!(stage.reload().await);
    shop.announce_review();
    assert!(events.result().await["data"]["reviewAdded"]["id"].is_string());

    stage.write_supergraph(&with_title(&stage.subgraphs.supergraph()));
    assert!(stage.reload().await);
    assert_eq!(
        codes(&events.result().await),
        ["SUBSCRIPTION_SCHEMA_RELOAD"]
    );
}
