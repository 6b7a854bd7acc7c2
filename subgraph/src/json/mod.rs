//! JSON that is checked once and then read in place.
//!
//! A [`Document`] is the bytes as they came, plus an index: a flat list, in document order, of
//! where each value starts and ends and where its next sibling is, like simdjson's tape. Nothing is
//! decoded unless asked for, so answering a client is mostly copying slices, and numbers keep their
//! digits.
//!
//! The index holds offsets and no references, so a document owns its bytes and can be shared
//! between requests. A borrowing parser could not do that, and a tree would allocate for every
//! value.

mod error;
mod number;
mod parse;
mod pattern;
mod scan;
#[cfg(test)]
mod tests;
mod value;

use bytes::Bytes;

pub use error::JsonError;
pub use number::{NumberType, is_digits};
pub use pattern::Pattern;
pub use value::decode_string;
pub use value::{Children, Kind, Value};

/// The bytes of a size limit that allow one value. Real responses spend more than this on each,
/// keys included. A value takes 16 bytes to index, so this keeps the index within twice the limit.
const BYTES_PER_VALUE: usize = 8;
/// So many values take only a mebibyte to index, and are allowed under any limit.
const MIN_VALUE_LIMIT: usize = 1 << 16;

/// A valid JSON text and an index of its values.
#[derive(Clone, Debug)]
pub struct Document {
    bytes: Bytes,
    nodes: Vec<Node>,
    /// Keys are compared as bytes unless one of them has an escape.
    has_escaped_keys: bool,
}

/// One value. Its descendants follow it directly, in document order.
#[derive(Clone, Copy, Debug)]
struct Node {
    /// Where its key's text starts, if it is an object's member.
    key: u32,
    start: u32,
    end: u32,
    /// The index of the first node that is not inside it.
    next: u32,
}

impl Document {
    /// Checks and indexes `bytes`, refusing arrays and objects nested deeper than `max_depth`.
    pub fn parse(bytes: Bytes, max_depth: usize) -> Result<Self, JsonError> {
        Self::parse_within(bytes, max_depth, usize::MAX)
    }

    /// Like [`parse`](Self::parse), and refuses a text so dense that its index would take more than
    /// twice `size_limit`.
    pub fn parse_within(
        bytes: Bytes,
        max_depth: usize,
        size_limit: usize,
    ) -> Result<Self, JsonError> {
        let max_values = (size_limit / BYTES_PER_VALUE).max(MIN_VALUE_LIMIT);
        let (nodes, has_escaped_keys) = parse::index(&bytes, max_depth, max_values)?;
        Ok(Self {
            bytes,
            nodes,
            has_escaped_keys,
        })
    }

    /// Drops the index of what lies more than `levels` below the root. The values at that level
    /// keep their text, but have no children.
    pub fn into_outline(mut self, levels: usize) -> Self {
        fn copy(value: Value<'_>, levels: usize, nodes: &mut Vec<Node>) {
            let index = nodes.len();
            nodes.push(value.document.nodes[value.index as usize]);
            if levels > 0 {
                value
                    .children()
                    .for_each(|child| copy(child, levels - 1, nodes));
            }
            nodes[index].next = nodes.len() as u32;
        }
        let mut nodes = Vec::new();
        copy(self.root(), levels, &mut nodes);
        self.nodes = nodes;
        self
    }

    /// The outermost value.
    pub fn root(&self) -> Value<'_> {
        self.value(0)
    }

    /// The text as it came.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The memory that it holds, in bytes.
    pub fn weight(&self) -> usize {
        self.bytes.len() + self.nodes.capacity() * size_of::<Node>()
    }

    /// The value with this [index](Value::index).
    pub fn value(&self, index: u32) -> Value<'_> {
        Value {
            document: self,
            index,
        }
    }

    /// The number of its values, at any depth.
    pub fn value_count(&self) -> usize {
        self.nodes.len()
    }
}

/// Appends `text` as a JSON string.
pub fn write_string(out: &mut Vec<u8>, text: &str) {
    // Without an early exit, the search is vectorized.
    let needs_escape = |byte| matches!(byte, ..b' ' | b'"' | b'\\');
    if text
        .bytes()
        .fold(false, |found, byte| found | needs_escape(byte))
    {
        write(out, text)
    } else {
        write_name(out, text)
    }
}

/// Appends text that needs no escaping, such as a GraphQL name, as a JSON string.
#[inline]
pub fn write_name(out: &mut Vec<u8>, name: &str) {
    out.push(b'"');
    out.extend_from_slice(name.as_bytes());
    out.push(b'"');
}

/// Appends a key that needs no escaping, and its colon.
#[inline(always)]
pub fn write_key(out: &mut Vec<u8>, name: &str) {
    write_name(out, name);
    out.push(b':');
}

/// Appends a value whose serialization cannot fail, such as a string or a number.
pub fn write(out: &mut Vec<u8>, value: &(impl serde::Serialize + ?Sized)) {
    let start = out.len();
    if serde_json::to_writer(&mut *out, value).is_err() {
        out.truncate(start);
        out.extend_from_slice(b"null");
    }
}

/// Ends an array or object whose items were each written with a trailing comma.
pub fn close(out: &mut Vec<u8>, bracket: u8) {
    match out.last_mut() {
        Some(last @ b',') => *last = bracket,
        _ => out.push(bracket),
    }
}
