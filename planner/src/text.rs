//! Joins short texts, which is much of the work of writing a plan.
//!
//! Inlined, with the number of parts known, this is faster than `concat` and several times as fast as `write!`.

use smallvec::SmallVec;

/// A JSON key with its quotes and colon. Most need no allocation.
pub type Label = SmallVec<[u8; 24]>;

#[inline(always)]
pub(crate) fn append<const N: usize>(text: &mut String, parts: [&str; N]) {
    text.reserve(total_length(parts));
    parts.into_iter().for_each(|part| text.push_str(part));
}

#[inline(always)]
pub(crate) fn join<const N: usize>(parts: [&str; N]) -> String {
    let mut text = String::with_capacity(total_length(parts));
    parts.into_iter().for_each(|part| text.push_str(part));
    text
}

/// The label for a GraphQL name, which needs no escaping.
pub(crate) fn label(name: &str) -> Label {
    let mut label = Label::from_elem(b'"', name.len() + 3);
    label[1..=name.len()].copy_from_slice(name.as_bytes());
    label[name.len() + 2] = b':';
    label
}

#[inline(always)]
fn total_length<const N: usize>(parts: [&str; N]) -> usize {
    parts.iter().map(|part| part.len()).sum()
}
