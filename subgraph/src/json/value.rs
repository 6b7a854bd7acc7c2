//! Reading the values of a document.

use std::borrow::Cow;
use std::fmt;

use super::{Document, Node};

/// A value inside a [`Document`].
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub(super) document: &'a Document,
    pub(super) index: u32,
}

/// The six kinds of JSON value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "these are JSON's own names")]
pub enum Kind {
    Null,
    Boolean,
    Number,
    String,
    Array,
    Object,
}

impl Kind {
    /// The kind of a value that starts with this byte. A table, as no branch could predict it.
    #[inline(always)]
    pub(super) fn of(first: u8) -> Self {
        static KINDS: [Kind; 256] = {
            let mut kinds = [Kind::Number; 256];
            kinds[b'"' as usize] = Kind::String;
            kinds[b'{' as usize] = Kind::Object;
            kinds[b'[' as usize] = Kind::Array;
            kinds[b'n' as usize] = Kind::Null;
            kinds[b't' as usize] = Kind::Boolean;
            kinds[b'f' as usize] = Kind::Boolean;
            kinds
        };
        KINDS[usize::from(first)]
    }
}

impl<'a> Value<'a> {
    /// Its kind.
    #[inline]
    pub fn kind(self) -> Kind {
        Kind::of(self.document.bytes[self.node().start as usize])
    }

    /// Whether it is `null`.
    #[inline]
    pub fn is_null(self) -> bool {
        self.kind() == Kind::Null
    }

    /// Its text as it came. That of an array or object may hold line breaks.
    #[inline(always)]
    pub fn raw(self) -> &'a [u8] {
        let node = self.node();
        &self.document.bytes[node.start as usize..node.end as usize]
    }

    /// The text of a string, decoded.
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        (self.kind() == Kind::String).then(|| decode_string(self.raw()))
    }

    /// The value of a boolean.
    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Boolean).then(|| self.raw() == b"true")
    }

    /// The value of a number, if `T` can hold it.
    pub fn as_number<T: std::str::FromStr>(self) -> Option<T> {
        (self.kind() == Kind::Number).then(|| str::from_utf8(self.raw()).ok()?.parse().ok())?
    }

    /// An array's items or an object's member values; nothing for other kinds.
    #[inline]
    pub fn children(self) -> Children<'a> {
        Children {
            document: self.document,
            at: self.index + 1,
            end: self.node().next,
        }
    }

    /// Every value inside it, at any depth, in document order.
    pub fn descendants(self) -> impl Iterator<Item = Value<'a>> {
        (self.index + 1..self.node().next).map(move |index| Value { index, ..self })
    }

    /// An object's keys and values; nothing for other kinds.
    pub fn members(self) -> impl Iterator<Item = (Cow<'a, str>, Value<'a>)> {
        let is_object = self.kind() == Kind::Object;
        self.children()
            .take_while(move |_| is_object)
            .map(|member| (member.key(), member))
    }

    /// An object's first member of this name, which must need no escaping.
    #[inline(always)]
    pub fn get(self, key: &str) -> Option<Value<'a>> {
        (self.kind() == Kind::Object).then(|| self.children().named(key))?
    }

    /// For an object's member, whether this is its key, which must need no escaping.
    #[inline(always)]
    pub fn has_key(self, key: &str) -> bool {
        if self.document.has_escaped_keys {
            return self.has_escaped_key(key);
        }
        is_key_at(&self.document.bytes, self.node(), key)
    }

    #[cold]
    fn has_escaped_key(self, key: &str) -> bool {
        self.key() == key
    }

    /// For an object's member, its key.
    pub fn key(self) -> Cow<'a, str> {
        let node = self.node();
        let up_to_value = &self.document.bytes[node.key as usize - 1..node.start as usize];
        decode_string(&up_to_value[..=memchr::memrchr(b'"', up_to_value).unwrap_or(0)])
    }

    /// Whether it is an array or an object.
    #[inline]
    pub fn is_container(self) -> bool {
        matches!(self.kind(), Kind::Object | Kind::Array)
    }

    /// Its place among the values of its document.
    pub fn index(self) -> u32 {
        self.index
    }

    #[inline]
    fn node(self) -> &'a Node {
        &self.document.nodes[self.index as usize]
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from_utf8_lossy(self.raw()))
    }
}

/// The values directly inside an array or object.
#[derive(Clone, Debug)]
pub struct Children<'a> {
    pub(super) document: &'a Document,
    pub(super) at: u32,
    pub(super) end: u32,
}

impl<'a> Children<'a> {
    /// The first of an object's members with this key, which must need no escaping.
    #[inline(always)]
    pub fn named(self, key: &str) -> Option<Value<'a>> {
        let Self {
            document,
            mut at,
            end,
        } = self;
        if document.has_escaped_keys {
            return self.clone().find(|member| member.has_escaped_key(key));
        }
        let (bytes, nodes) = (&document.bytes[..], &document.nodes[..end as usize]);
        loop {
            let node = nodes.get(at as usize)?;
            if is_key_at(bytes, node, key) {
                return Some(Value {
                    document,
                    index: at,
                });
            }
            at = node.next;
        }
    }
}

impl<'a> Iterator for Children<'a> {
    type Item = Value<'a>;

    #[inline]
    fn next(&mut self) -> Option<Value<'a>> {
        let value = (self.at < self.end).then_some(Value {
            document: self.document,
            index: self.at,
        })?;
        self.at = value.node().next;
        Some(value)
    }
}

#[inline(always)]
fn is_key_at(bytes: &[u8], node: &Node, key: &str) -> bool {
    let start = node.key as usize;
    let with_quote = bytes.get(start..start + key.len() + 1);
    matches!(with_quote, Some([name @ .., b'"']) if is_same(name, key.as_bytes()))
}

/// Compares texts of one length. Keys are short, and calling `memcmp` for each costs more than the
/// comparing.
#[inline(always)]
pub(super) fn is_same(one: &[u8], other: &[u8]) -> bool {
    // The two ends overlap, and so cover any length from `N` to twice that.
    fn same_ends<const N: usize>(one: &[u8], other: &[u8]) -> bool {
        one.first_chunk::<N>() == other.first_chunk() && one.last_chunk::<N>() == other.last_chunk()
    }
    match one.len() {
        2..4 => same_ends::<2>(one, other),
        4..8 => same_ends::<4>(one, other),
        8..=16 => same_ends::<8>(one, other),
        _ => one == other,
    }
}

/// The text of a valid JSON string. One with half a surrogate pair has no decoding, and
/// is left as it came.
pub fn decode_string(quoted: &[u8]) -> Cow<'_, str> {
    let text = &quoted[1..quoted.len() - 1];
    let decoded = text
        .contains(&b'\\')
        .then(|| serde_json::from_slice(quoted).ok())
        .flatten();
    decoded.map_or_else(|| String::from_utf8_lossy(text), Cow::Owned)
}
