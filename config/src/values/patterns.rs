//! Regular expressions, and the wildcards with which a scope picks fields.

use std::ops::Deref;

use regex::{Regex, RegexBuilder};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{Many, Syntax};

/// A regular expression. It matches anywhere in a text unless it is anchored.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(title = "a regular expression")]
pub struct Pattern(#[schemars(with = "String")] Regex);

impl Deref for Pattern {
    type Target = Regex;

    fn deref(&self) -> &Regex {
        &self.0
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    /// Ignores case, because it is matched against header names and origins.
    fn try_from(text: String) -> Result<Self, String> {
        RegexBuilder::new(&text)
            .case_insensitive(true)
            .build()
            .map(Self)
            .map_err(|error| {
                let explanation = error.to_string();
                let cause = explanation
                    .lines()
                    .last()
                    .unwrap_or_default()
                    .trim_start_matches("error: ");
                format!("expected a regular expression, found `{text}`: {cause}")
            })
    }
}

/// Patterns over `Type.field` names: `*` stands for any text and a leading `!` excludes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct FieldPatterns(#[serde(with = "Many::<FieldPattern>")] Vec<String>);

impl FieldPatterns {
    /// The patterns as written.
    pub fn entries(&self) -> &[String] {
        &self.0
    }

    /// Whether a `Type.field` is included and not excluded. With exclusions alone, every other field is included.
    pub fn matches(&self, coordinate: &str) -> bool {
        let mut including = self
            .0
            .iter()
            .filter(|pattern| !pattern.starts_with('!'))
            .peekable();
        (including.peek().is_none()
            || including.any(|pattern| wildcard_matches(pattern, coordinate)))
            && !self.excludes_all(coordinate)
    }

    /// The patterns that include fields. With exclusions alone, that is one for every field.
    pub(crate) fn inclusions(&self) -> Vec<&str> {
        let written: Vec<_> = self
            .0
            .iter()
            .map(String::as_str)
            .filter(|pattern| !pattern.starts_with('!'))
            .collect();
        if written.is_empty() {
            vec!["*.*"]
        } else {
            written
        }
    }

    /// Whether one exclusion takes every field that fits `pattern`.
    pub(crate) fn excludes_all(&self, pattern: &str) -> bool {
        self.exclusions()
            .any(|exclusion| wildcard_matches(exclusion, pattern))
    }

    /// Whether it plainly matches every field that fits `pattern` and that `other` does not exclude.
    pub(crate) fn includes_all(&self, pattern: &str, other: &Self) -> bool {
        // Only a `*` can match a `*`, so a pattern that matches another's text matches all that the other does.
        self.inclusions()
            .iter()
            .any(|inclusion| wildcard_matches(inclusion, pattern))
            && self
                .exclusions()
                .all(|exclusion| !may_overlap(exclusion, pattern) || other.excludes_all(exclusion))
    }

    fn exclusions(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter_map(|pattern| pattern.strip_prefix('!'))
    }
}

/// Whether some text fits both patterns. Where both have a `*`, only their two ends can rule that out.
fn may_overlap(one: &str, other: &str) -> bool {
    if !one.contains('*') || !other.contains('*') {
        return wildcard_matches(one, other) || wildcard_matches(other, one);
    }
    let agree = |(a, b): (u8, u8)| (a != b'*' && b != b'*').then_some(a == b);
    one.bytes()
        .zip(other.bytes())
        .map_while(agree)
        .all(|same| same)
        && one
            .bytes()
            .rev()
            .zip(other.bytes().rev())
            .map_while(agree)
            .all(|same| same)
}

/// Whether the whole of `text` fits a pattern in which `*` stands for any text.
pub(crate) fn wildcard_matches(pattern: &str, text: &str) -> bool {
    let mut pieces = pattern.split('*');
    let Some(rest) = pieces.next().and_then(|first| text.strip_prefix(first)) else {
        return false;
    };
    let Some(last) = pieces.next_back() else {
        return rest.is_empty();
    };
    pieces
        .try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1))
        .is_some_and(|rest| rest.ends_with(last))
}

struct FieldPattern;

impl Syntax for FieldPattern {
    type Value = String;

    fn expected() -> String {
        "a field pattern such as Query.search, Product.* or \"!Product.name\"".into()
    }

    fn parse(text: &str) -> Option<String> {
        let pattern = text.strip_prefix('!').unwrap_or(text);
        let valid = !pattern.is_empty()
            && pattern
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "_.*".contains(c));
        valid.then(|| text.to_owned())
    }
}
