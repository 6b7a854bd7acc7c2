//! The config as the binary meets it: starting from it, `fusegate check` and `fusegate schema`.

use std::path::Path;
use std::process::{Command, Output};

use crate::support::{BREAKERS, Key, Stage, Value, fusegate, json};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// `fusegate check` on the demo's supergraph, in a folder that holds only this config.
fn check(config: &str) -> (Option<i32>, String, String) {
    check_beside(config, &[])
}

/// Like [`check`], with further files in the folder.
fn check_beside(config: &str, files: &[(&str, Value)]) -> (Option<i32>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in files {
        std::fs::write(folder.path().join(name), content.to_string()).unwrap();
    }
    std::fs::write(folder.path().join("router.config.yaml"), config).unwrap();
    std::fs::write(
        folder.path().join("supergraph.graphql"),
        fusegate_demo::SUPERGRAPH,
    )
    .unwrap();
    run(fusegate().arg("check").current_dir(&folder))
}

/// The exit code, standard output and standard error.
fn run(command: &mut Command) -> (Option<i32>, String, String) {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    (
        status.code(),
        String::from_utf8(stdout).unwrap(),
        String::from_utf8(stderr).unwrap(),
    )
}

#[test]
fn check_explains_the_example_config() {
    let (code, report, warnings) = run(fusegate().arg("check").current_dir(ROOT));
    assert_eq!((code, warnings.as_str()), (Some(0), ""));
    insta::assert_snapshot!(report.split("\n\n").take(3).collect::<Vec<_>>().join("\n\n"), @r"
    Config:     router.config.yaml
    Supergraph: demo/supergraph.graphql

    accounts
      Opens when at least 14 of the last 20 calls fail, probes after 10s, and closes after 11 probes if at most 6 of the last 10 failed.
        enabled               true                            all, router.config.yaml:20:7
        policy                fixed                           subgraphs.accounts, router.config.yaml:28:9
        mode                  enforce                         default
        error_threshold       70%                             subgraphs.accounts, router.config.yaml:29:9
        volume_threshold      20                              subgraphs.accounts, router.config.yaml:30:9
        reset_timeout         10s                             subgraphs.accounts, router.config.yaml:31:9
        half_open_attempts    10                              default
        error_status_codes    [503, 5xx]                      subgraphs.accounts, router.config.yaml:32:9
        ignored_status_codes  [400, 401, 403, 413, 429, 431]  default

    inventory
      Adaptive: learns each fetch's usual time and how many calls the subgraph can take, and tries another source for a query that failed, is overdue or was shed. Opens once every call fails or hangs, probes after 100ms to 1s, and closes after one good probe, bringing traffic back gradually.
        enabled               true                            all, router.config.yaml:20:7
        policy                adaptive                        all, router.config.yaml:21:7
        mode                  enforce                         default
        error_status_codes    [500, 502, 503, 504]            all, router.config.yaml:22:7
        ignored_status_codes  [400, 401, 403, 413, 429, 431]  default
    ");
}

#[test]
fn check_needs_no_config_file() {
    let (empty, supergraph) = (
        tempfile::tempdir().unwrap(),
        Path::new(ROOT).join("demo/supergraph.graphql"),
    );
    let (code, report, _) = run(fusegate()
        .args(["check", "--supergraph"])
        .arg(supergraph)
        .current_dir(&empty));
    assert_eq!(code, Some(0));
    assert!(report.contains("no file; the defaults apply"), "{report}");
    assert_eq!(report.matches("No breaker: every call is sent.").count(), 5);
}

#[test]
fn check_warns_of_what_the_supergraph_lacks_and_passes() {
    let (code, report, warnings) = check(
        "traffic_shaping: {subgraphs: {acounts: {}, inventory: {circuit_breaker: {enabled: true, scopes: [
           {name: stock, match: {fields: [Product.instock]}}]}}}}",
    );
    assert_eq!(code, Some(0));
    assert!(
        report.contains("inventory, scope stock\n  Opens when"),
        "{report}"
    );
    assert!(
        warnings.contains("no subgraph `acounts`; did you mean `accounts`?"),
        "{warnings}"
    );
    assert!(
        warnings.contains("did you mean `Product.inStock`?"),
        "{warnings}"
    );
}

#[test]
fn check_fails_on_whatever_would_stop_a_start() {
    for (config, cause) in [
        (
            "http: {prot: 1}",
            "router.config.yaml:1:8: http.prot: unknown key; did you mean `port`?",
        ),
        (
            "supergraph: {path: gone.graphql}",
            "cannot read gone.graphql",
        ),
        (
            "supergraph: {path: router.config.yaml}",
            "router.config.yaml is not a usable supergraph",
        ),
        (
            "fleet: {redis_url: 'redis://127.0.0.1/prod'}",
            "`fleet.redis_url` is not usable",
        ),
        ("log: {filter: 'a=loud'}", "`log.filter` is not valid"),
        (
            "traffic_shaping: {all: {tls: {cert_file: supergraph.graphql}}}",
            "supergraph.graphql",
        ),
    ] {
        let (code, report, error) = check(config);
        assert_eq!((code, report.as_str()), (Some(1), ""), "{config}");
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn check_names_the_faults_of_the_config_the_supergraph_and_other_files_in_one_run() {
    let (code, report, errors) = check(
        "{http: {prot: 1}, log: {filter: 'a=loud'}, supergraph: {path: router.config.yaml}, storages: {s3: {}},
          jwt: {enabled: true, jwks_providers: [{source: file, path: gone.json}]},
          persisted_documents: {enabled: true, storage: {type: file, path: lost.json}}}",
    );
    assert_eq!((code, report.as_str()), (Some(1), ""));
    for cause in [
        "http.prot",
        "`log.filter`",
        "not a usable supergraph",
        "gone.json",
        "lost.json",
        "warning: router.config",
    ] {
        assert_eq!(errors.matches(cause).count(), 1, "{cause}: {errors}");
    }
}

#[test]
fn check_does_not_try_what_a_fault_leaves_in_doubt() {
    for config in [
        "supergraph: {source: hive, endpoint: 'http://127.0.0.1:1', key: k, retries: 1}",
        "traffic_shaping: {all: {tls: {cert_file: gone.pem}}}",
    ] {
        let (code, _, errors) = check(config);
        assert_eq!((code, errors.lines().count()), (Some(1), 1), "{errors}");
    }
}

#[test]
fn check_mentions_an_unread_config_even_as_it_fails() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("router.yaml"),
        "sandbox: {enabled: true}",
    )
    .unwrap();
    std::fs::write(folder.path().join("supergraph.graphql"), "").unwrap();
    let (code, _, errors) = run(fusegate().arg("check").current_dir(&folder));
    assert_eq!(code, Some(1));
    assert!(
        errors.contains("`fusegate import router.yaml`") && errors.contains("it is empty"),
        "{errors}"
    );
}

#[tokio::test]
async fn an_endpoint_with_a_placeholder_leaves_the_probes_and_metrics_their_paths() {
    let stage =
        Stage::start("http: {graphql_endpoint: '/{tenant}'}\ntelemetry: {metrics: {exporters: [{kind: prometheus}]}}")
            .await;
    let query = crate::support::json!({"query": "{ __typename }"});
    let answer = stage
        .client
        .post(stage.url("/acme"))
        .json(&query)
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap();
    assert_eq!(answer, r#"{"data":{"__typename":"Query"}}"#);
    for (path, status) in [
        ("/health", 200),
        ("/readiness", 200),
        ("/metrics", 200),
        ("/", 404),
        ("/acme", 400),
    ] {
        assert_eq!(
            stage
                .client
                .get(stage.url(path))
                .send()
                .await
                .unwrap()
                .status(),
            status,
            "{path}"
        );
    }
}

#[test]
fn schema_prints_json_that_has_every_section() {
    let (code, schema, _) = run(fusegate().arg("schema"));
    let schema: Value = serde_json::from_str(&schema).unwrap();
    assert_eq!(
        (code, &schema["$schema"]),
        (Some(0), &"http://json-schema.org/draft-07/schema#".into())
    );
    assert!(
        ["traffic_shaping", "fleet"]
            .iter()
            .all(|section| schema["properties"][section].is_object())
    );
}

#[tokio::test]
async fn files_saved_on_windows_serve_like_clean_ones() {
    let utf16 = |text: &str| -> Vec<u8> {
        format!("\u{feff}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let shop = crate::support::Subgraphs::shop().await;
    let files = Stage::builder()
        .file("router.config.yaml", utf16(BREAKERS))
        .file("supergraph.graphql", utf16(&shop.supergraph()));
    assert_eq!(
        files.subgraphs(&shop).start().await.play(".xxxx.").await,
        ".xxxxR"
    );
}

#[tokio::test]
async fn a_hive_setting_that_guards_stops_the_start_and_one_that_tunes_is_logged() {
    let message = Stage::builder()
        .config("plugins: {auth: {}}")
        .refusal()
        .await;
    assert!(
        message
            .contains("router.config.yaml:1:11: plugins.auth: Fusegate does not implement plugins"),
        "{message}"
    );

    let stage = Stage::start("traffic_shaping: {router: {dedupe: {enabled: true}}}").await;
    assert!(
        stage
            .logged("traffic_shaping.router.dedupe: ignored")
            .await
            .contains("WARN")
    );
}

#[test]
fn check_names_replicas_and_fallbacks_without_their_secrets() {
    let endpoints =
        "replica_urls: ['http://u:hush@b/graphql?key=hush'], fallback_urls: ['http://c/']";
    let (code, report, _) = check(&format!(
        "traffic_shaping: {{subgraphs: {{accounts: {{{endpoints}}}}}}}"
    ));
    let expected =
        "  Replica accounts@r1 is at http://b/graphql\n  Fallback accounts@1 is at http://c/\n";
    assert!(code == Some(0) && report.contains(expected), "{report}");
}

#[test]
fn check_names_the_keys_and_documents_that_a_start_could_not_use() {
    let config = "
        jwt: {enabled: true, jwks_providers: [{source: file, path: keys.json}]}
        persisted_documents: {enabled: true, storage: {type: file, path: documents.json}}
    ";
    let keys = json!({"keys": [{"kty": "oct", "k": "c2hvcnQ"}, Key("good").jwk(), {"kty": "new"}]});
    let documents = json!({
        "good": "{ me { id } }",
        "two": "query A { me { id } } query B { me { name } }",
        "cut": "{ me { id",
        "outdated": "{ me { shoeSize } }",
    });
    let (code, _, warnings) = check_beside(
        config,
        &[("keys.json", keys), ("documents.json", documents)],
    );
    assert_eq!(code, Some(0), "{warnings}");
    let named = ["`keys[0]`", "`keys[2]`", r#""cut""#, r#""outdated""#];
    assert_eq!(warnings.lines().count(), named.len(), "{warnings}");
    for (line, name) in warnings.lines().zip(named) {
        assert!(
            line.starts_with("warning: ") && line.contains(name),
            "{line}"
        );
    }
}
