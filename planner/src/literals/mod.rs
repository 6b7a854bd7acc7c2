//! Lets operations that differ only in their strings and numbers share one parse and one plan.
//!
//! An operation's *template* is its text with a *placeholder* for each such literal. A placeholder is itself a literal,
//! whose value is an index: `user(id: "a7", limit: 20)` becomes `user(id: "0", limit: 1)`. So the template is
//! validated and planned like any operation, and each request puts its own literals back into the plan's fetches.
//! Turning literals into variables would be simpler, but subgraphs would then get other requests than before, and a
//! custom scalar may read a variable differently from a literal.
//!
//! A template is valid exactly if its operation is. Validation asks only of what kind a literal is, whether an integer
//! has 32 bits, and whether two literals are equal, and placeholders keep all three.

mod pinned;
mod scan;

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;

use apollo_compiler::ast::Value;

pub use self::pinned::PinnedArguments;
use self::scan::Scanner;
use crate::collections::IndexSet;
use crate::sum_heap_size;

/// A longer document gets no template, which bounds the time that a request's own thread spends on it.
const MAX_DOCUMENT_LENGTH: usize = 128 * 1024;
/// Nor does one with a longer literal. A plan may repeat it many times, and the planner should see what that costs.
const MAX_LITERAL_LENGTH: usize = 4096;
/// Added to the index in the placeholder of an integer that does not fit in 32 bits, so that it does not either.
const LARGE_INTEGER: u64 = 10_000_000_000;

/// An operation, taken apart.
#[derive(Debug)]
pub struct Template {
    /// Its text, with placeholders.
    pub text: String,
    /// What those stand for.
    pub literals: Literals,
}

/// The literals that were taken out of one operation.
#[derive(Debug)]
pub struct Literals {
    /// Each distinct one, as the planner would print it.
    values: Vec<String>,
    /// For each placeholder, its offset in the template and the length of the client's own literal less its own.
    shifts: Vec<(usize, isize)>,
    pinned: Arc<PinnedArguments>,
}

// The pinned arguments belong to the supergraph.
sum_heap_size!(Literals: values, shifts; pinned);

#[derive(Clone, Copy)]
enum Kind {
    String,
    Integer,
    LargeInteger,
    Float,
}

impl Template {
    /// Gives `None` if the document has no literal to take out, or has one that is malformed or unusual.
    pub fn of(document: &str, pinned: &Arc<PinnedArguments>) -> Option<Self> {
        if document.len() > MAX_DOCUMENT_LENGTH || !document.contains('(') {
            return None;
        }
        let (mut text, mut copied) = (String::new(), 0);
        let (mut values, mut shifts) = (IndexSet::default(), Vec::new());
        for range in Scanner::new(document, pinned) {
            let (before, literal) = (&document[copied..range.start], &document[range.clone()]);
            // In `[A-1]` only the minus sign parts two values, and a placeholder has none.
            if before.bytes().next_back().is_some_and(scan::is_in_name) {
                return None;
            }
            let (kind, value) = read(literal)?;
            let (index, _) = values.insert_full(value);
            text.reserve(document.len() - copied);
            text.push_str(before);
            let offset = text.len();
            _ = match kind {
                Kind::String => write!(text, "\"{index}\""),
                Kind::Integer => write!(text, "{index}"),
                Kind::LargeInteger => write!(text, "{}", LARGE_INTEGER + index as u64),
                Kind::Float => write!(text, "{index}.0"),
            };
            shifts.push((
                offset,
                literal.len() as isize - (text.len() - offset) as isize,
            ));
            copied = range.end;
        }
        if values.is_empty() {
            return None;
        }
        text.push_str(&document[copied..]);
        let literals = Literals {
            values: values.into_iter().map(Cow::into_owned).collect(),
            shifts,
            pinned: Arc::clone(pinned),
        };
        Some(Self { text, literals })
    }
}

impl Literals {
    /// Whether a request that was planned for their template has a placeholder.
    pub fn are_used_in(&self, request: &str) -> bool {
        // Every placeholder has a digit and most requests have none, which is quicker to find out.
        request.bytes().any(|byte| byte.is_ascii_digit())
            && Scanner::new(request, &self.pinned).next().is_some()
    }

    /// Puts them in the places of the placeholders of such a request. Gives `None` if that takes more than
    /// `max_length` bytes.
    pub fn fill(&self, request: &str, max_length: usize) -> Option<String> {
        let longest = self.values.iter().map(String::len).max().unwrap_or(0);
        let (mut filled, mut copied) = (String::with_capacity(request.len() + longest), 0);
        for range in Scanner::new(request, &self.pinned) {
            let digits = request[range.clone()].trim_matches('"');
            let number: u64 = digits.strip_suffix(".0").unwrap_or(digits).parse().ok()?;
            filled.push_str(&request[copied..range.start]);
            filled.push_str(self.values.get((number % LARGE_INTEGER) as usize)?);
            copied = range.end;
            if filled.len() > max_length {
                return None;
            }
        }
        filled.push_str(&request[copied..]);
        Some(filled)
    }

    /// The client's own column for what has this byte offset and this column in the template. The line is the same in
    /// both, as no literal that is taken out has a line break.
    pub fn column(&self, offset: usize, column: usize) -> usize {
        let earlier_in_line = (offset + 1).saturating_sub(column)..offset;
        let shifts = self.shifts.iter();
        let shifts = shifts.filter(|(at, _)| earlier_in_line.contains(at));
        column.saturating_add_signed(shifts.map(|(_, shift)| shift).sum())
    }
}

/// A literal's kind, and the text that it has in common with every equal literal. Gives `None` if it is not valid, or
/// cannot be compared without a GraphQL parser.
fn read(literal: &str) -> Option<(Kind, Cow<'_, str>)> {
    // Error locations count these as line breaks, even inside a string.
    let has_line_break = literal.contains(['\u{85}', '\u{2028}', '\u{2029}']);
    if literal.len() > MAX_LITERAL_LENGTH || has_line_break {
        return None;
    }
    // GraphQL's numbers are JSON's, and so are its strings but for block strings, tabs and `\u{…}`.
    if literal.starts_with('"') {
        let value: String = serde_json::from_str(literal).ok()?;
        let text = if literal.contains('\\') {
            Value::String(value)
                .serialize()
                .no_indent()
                .to_string()
                .into()
        } else {
            literal.into()
        };
        return Some((Kind::String, text));
    }
    let number: f64 = serde_json::from_str(literal).ok()?;
    let kind = if literal.contains(['.', 'e', 'E']) {
        Kind::Float
    } else if literal.parse::<i32>().is_ok() {
        Kind::Integer
    } else {
        Kind::LargeInteger
    };
    // Two parsers may round differently at the very end of the range.
    (number.abs() < f64::MAX / 2.0).then(|| (kind, literal.into()))
}
