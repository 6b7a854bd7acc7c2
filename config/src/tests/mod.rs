//! The crate as its users see it: text and variables in, settings or messages out.

mod breakers;
mod coprocessor;
mod environment;
mod expressions;
mod faults;
mod files;
mod hive;
mod hive_forms;
mod jwt;
mod messages;
mod otel;
mod paths;
mod persisted;
mod policy;
mod proxy;
mod rate_limits;
mod reference;
mod schema;
mod sections;
mod supergraph;

use tempfile::TempDir;

use crate::{CircuitBreaker, Config, ConfigError, Loaded, Loader};

fn config(yaml: &str) -> Config {
    Config::from_yaml(yaml).unwrap_or_else(|error| panic!("{error}"))
}

fn refusal(yaml: &str) -> String {
    Config::from_yaml(yaml).expect_err(yaml).to_string()
}

fn warnings(yaml: &str) -> Vec<String> {
    Loaded::from_yaml(yaml)
        .unwrap()
        .warnings
        .iter()
        .map(ToString::to_string)
        .collect()
}

/// A file in which these keys are the breaker of every subgraph.
fn with_breaker(keys: &str) -> String {
    format!("traffic_shaping: {{all: {{circuit_breaker: {{enabled: true, {keys}}}}}}}")
}

fn breaker(keys: &str) -> CircuitBreaker {
    config(&with_breaker(keys))
        .traffic_shaping
        .all
        .circuit_breaker
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// A folder to run in.
struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, impl AsRef<[u8]>)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, content) in files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        Self(folder)
    }

    fn with_yaml(content: impl AsRef<[u8]>) -> Self {
        Self::with(&[("router.config.yaml", content)])
    }

    fn load(&self, variables: &[(&str, &str)]) -> Result<Loaded, ConfigError> {
        Loader::default().isolated(self.0.path(), variables).load()
    }

    /// The error, with paths as they are from inside the folder.
    fn refusal(&self, variables: &[(&str, &str)]) -> String {
        self.load(variables)
            .unwrap_err()
            .to_string()
            .replace(&format!("{}/", self.0.path().display()), "")
    }
}
