//! `traffic_shaping.priorities`: which requests go first when a subgraph is overloaded.

use fusegate_breaker::Priority;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::values::wildcard_matches;

/// Gives a priority to the requests that match each of its lists. In a pattern, `*` stands for any text.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PriorityRule {
    /// The priority of the requests that match.
    pub priority: PriorityLevel,
    /// Patterns over the operation's name, in which `*` stands for any text.
    #[serde(default)]
    pub operation_names: Vec<String>,
    /// Patterns over the client's name, which comes from
    /// `telemetry.client_identification.name_header`. A rule with both lists must match both.
    #[serde(default)]
    pub client_names: Vec<String>,
}

/// A priority other than the normal one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum PriorityLevel {
    /// Their calls are sent first and shed last.
    High,
    /// Their calls are sent last and shed first.
    Low,
}

impl PriorityRule {
    /// The priority that the first of `rules` to match gives a request. A missing name is empty.
    pub fn apply(rules: &[Self], operation_name: &str, client_name: &str) -> Priority {
        let fits = |patterns: &[String], name| {
            patterns.is_empty() || patterns.iter().any(|it| wildcard_matches(it, name))
        };
        let rule = rules.iter().find(|rule| {
            fits(&rule.operation_names, operation_name) && fits(&rule.client_names, client_name)
        });
        match rule.map(|rule| rule.priority) {
            Some(PriorityLevel::High) => Priority::High,
            Some(PriorityLevel::Low) => Priority::Low,
            None => Priority::Normal,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_rule_whose_lists_all_match_wins() {
        let rules: Vec<PriorityRule> = serde_json::from_value(serde_json::json!([
            {"priority": "low", "operation_names": ["Checkout*"], "client_names": ["bot-*"]},
            {"priority": "high", "operation_names": ["Checkout*", "Pay"]},
            {"priority": "low", "client_names": ["bot-*"]},
        ]))
        .unwrap();
        for (operation, client, priority) in [
            ("CheckoutCart", "bot-1", Priority::Low),
            ("CheckoutCart", "", Priority::High),
            ("Pay", "bot-1", Priority::High),
            ("Payment", "web", Priority::Normal),
            ("", "bot-", Priority::Low),
        ] {
            let given = PriorityRule::apply(&rules, operation, client);
            assert_eq!(given, priority, "{operation} from {client}");
        }
    }
}
