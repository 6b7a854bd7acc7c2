use serde_json::json;

use super::*;
use crate::json_schema;
use crate::schema::{COMPUTED, key_paths};

#[test]
fn the_schema_has_descriptions_defaults_and_the_loose_forms() {
    let schema = json_schema();
    let keys = &schema["definitions"]["CircuitBreaker"]["properties"];
    assert_eq!(keys["reset_timeout"]["default"], "30s");
    assert_has(
        keys["reset_timeout"]["description"].as_str().unwrap(),
        "How long the breaker stays open",
    );
    let forms = |key: &str| keys[key]["anyOf"].as_array().unwrap();
    assert!(forms("enabled").contains(&json!({"$ref": "#/definitions/FromEnv"})));
    assert!(forms("trip_on").contains(&json!({"const": false})));
    assert_eq!(schema["additionalProperties"], false);
}

#[test]
fn the_schema_takes_an_expression_where_the_loader_does() {
    let schema = json_schema();
    for pointer in COMPUTED {
        let last_form = schema
            .pointer(pointer)
            .and_then(|setting| setting["anyOf"].as_array()?.last());
        assert_eq!(
            last_form,
            Some(&json!({"$ref": "#/definitions/Computed"})),
            "{pointer}"
        );
    }
}

#[test]
fn the_loader_knows_every_key_of_the_schema() {
    for path in key_paths()
        .into_iter()
        .filter(|path| !path.iter().any(|step| step == "exporters"))
    {
        let yaml =
            path.iter()
                .rev()
                .fold(String::from("null"), |inner, step| match step.as_str() {
                    "[]" => format!("[{inner}]"),
                    key => format!("{{{key}: {inner}}}"),
                });
        let message = Config::from_yaml(&yaml)
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        assert!(!message.contains("unknown key"), "{message}");
    }
}

fn docs() -> String {
    let pages = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/tests/docs")).unwrap();
    pages
        .filter_map(|page| std::fs::read_to_string(page.unwrap().path()).ok())
        .collect()
}

#[test]
fn every_example_in_the_docs_loads_given_its_files_and_variables() {
    let docs = docs();
    let examples: Vec<_> = docs
        .split("```yaml\n")
        .skip(1)
        .filter_map(|rest| rest.split("```").next())
        .collect();
    assert!(examples.len() > 10);
    for example in examples {
        let message = Config::from_yaml(example)
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        let lacks_files = message
            .lines()
            .all(|line| line.contains("there is no file"));
        let lacks_variable = message.contains("is missing") && message.contains("is not set");
        let lacks_feature = message.contains("the feature `expressions`");
        assert!(
            lacks_files || lacks_variable || lacks_feature,
            "{message}\n{example}"
        );
    }
}
