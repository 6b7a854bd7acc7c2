//! The subgraphs' responses, merged without copying them.
//!
//! Building one merged tree would allocate for every value. Instead each response stays in its own
//! [`Document`], which may be shared with other requests and is never changed. The store is an
//! overlay, like a union mount of file systems: merging an entity into an object only *links* the
//! two, and a field is looked up in the object and then along its links.
//!
//! An entity that several objects asked for is linked to each, so the merged data is a directed
//! acyclic graph. An object's links are a persistent list, newest first, in one arena. Objects that
//! are linked to the same entities share one list, so comparing their heads shows that they are.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use crate::budget::Budget;
use crate::json::{Document, Kind, Value};

/// Longer objects are seldom mere references, and hashing them could cost more than it saves.
const MAX_STUB_LENGTH: usize = 256;

/// Identifies a value in the store without borrowing it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ValueId {
    pub(super) mount: u32,
    /// Its index in the mount's document.
    pub(super) index: u32,
}

/// A borrowed value, with the mount that it was reached through.
#[derive(Clone, Copy)]
pub(super) struct ValueRef<'a> {
    pub(super) mount: u32,
    pub(super) value: Value<'a>,
}

/// A short object, by its text and its links.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Stub<'a> {
    text: &'a [u8],
    head: LinkId,
}

/// Identifies a link, and so the list that starts with it. The default is the empty list.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct LinkId(u32);

/// Why an object lacks the fields of one fetch.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    fetch: u32,
    lacks_input: bool,
}

type Gaps = SmallVec<[Gap; 2]>;

pub(super) struct Store {
    mounts: Vec<Mount>,
    /// Numbered from 1, as 0 is [`NO_LINK`].
    links: Vec<Link>,
    /// The newest link of [`ValueId::ROOT`].
    root_head: LinkId,
    version: usize,
    has_overlap: bool,
    /// Fields, by their document's address and their index, whose null is or holds an error's.
    errored: HashSet<(usize, u32)>,
    /// Objects that lack fields because of an error that has been reported.
    incomplete: HashMap<ValueId, Gaps>,
    /// The same for [`ValueId::ROOT`], so that losing a root fetch needs no table.
    root_gaps: Gaps,
    /// For all that the run keeps, here or elsewhere.
    memory: Budget,
}

/// A document at one path. It is mounted afresh for another path, whose objects get other links.
struct Mount {
    document: Arc<Document>,
    /// The newest link of each value; empty until there is one.
    heads: Vec<LinkId>,
    is_shared: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Link {
    target: ValueId,
    /// The link that the object had before this one.
    earlier: LinkId,
}

const NO_LINK: LinkId = LinkId(0);

impl ValueId {
    /// The operation's root object, which consists of links alone.
    pub(super) const ROOT: Self = Self {
        mount: u32::MAX,
        index: 0,
    };
}

impl Gap {
    /// The fetch asked about the object, and got no answer for it.
    pub(super) fn answer(fetch: usize) -> Self {
        Self {
            fetch: fetch as u32,
            lacks_input: false,
        }
    }

    /// The fetch could not ask about the object, because an earlier one did not bring its inputs.
    pub(super) fn input(fetch: usize) -> Self {
        Self {
            lacks_input: true,
            ..Self::answer(fetch)
        }
    }

    pub(super) fn fetch(self) -> usize {
        self.fetch as usize
    }

    pub(super) fn lacks_input(self) -> bool {
        self.lacks_input
    }
}

impl<'a> ValueRef<'a> {
    #[inline]
    pub(super) fn id(self) -> ValueId {
        ValueId {
            mount: self.mount,
            index: self.value.index(),
        }
    }

    #[inline(always)]
    fn named(self, key: &str) -> Option<Self> {
        self.value
            .children()
            .named(key)
            .map(|value| ValueRef { value, ..self })
    }

    #[inline]
    pub(super) fn children(self) -> impl Iterator<Item = ValueRef<'a>> {
        self.value
            .children()
            .map(move |value| ValueRef { value, ..self })
    }
}

impl Store {
    pub(super) fn new(memory: Budget) -> Self {
        Self {
            mounts: Vec::new(),
            links: Vec::new(),
            root_head: NO_LINK,
            version: 0,
            has_overlap: false,
            errored: HashSet::default(),
            incomplete: HashMap::default(),
            root_gaps: Gaps::new(),
            memory,
        }
    }

    pub(super) fn memory(&self) -> &Budget {
        &self.memory
    }

    /// Counts memory that the run has taken, for a caller that asks later whether it was too much.
    #[inline]
    pub(super) fn charge(&self, bytes: usize) {
        _ = self.memory.charge(bytes);
    }

    pub(super) fn is_within_limit(&self) -> bool {
        self.memory.check().is_ok()
    }

    /// Rises whenever a path may have come to lead to other objects.
    pub(super) fn version(&self) -> usize {
        self.version
    }

    /// Whether some object was given by two fetches.
    #[inline]
    pub(super) fn has_overlap(&self) -> bool {
        self.has_overlap
    }

    /// Adds a document. `is_shared` says that one of its objects will be linked to several others.
    pub(super) fn mount(&mut self, document: &Arc<Document>, is_shared: bool) -> u32 {
        self.mounts.push(Mount {
            document: Arc::clone(document),
            heads: Vec::new(),
            is_shared,
        });
        self.mounts.len() as u32 - 1
    }

    /// Whether this field of this object may be a field of other objects too.
    #[inline]
    pub(super) fn is_shared(&self, object: ValueId, field: ValueRef<'_>) -> bool {
        field.mount != object.mount && self.mounts[field.mount as usize].is_shared
    }

    /// A value as it came, without what has been linked to it. The root has none.
    #[inline(always)]
    pub(super) fn value(&self, id: ValueId) -> Option<ValueRef<'_>> {
        let document = &self.mounts.get(id.mount as usize)?.document;
        Some(ValueRef {
            mount: id.mount,
            value: document.value(id.index),
        })
    }

    /// The JSON objects that are linked to an object, newest first.
    #[inline(always)]
    pub(super) fn linked_parts(&self, object: ValueId) -> impl Iterator<Item = ValueRef<'_>> {
        let mut next = self.head(object);
        std::iter::from_fn(move || {
            let link = self.link_at(next)?;
            next = link.earlier;
            self.value(link.target)
        })
    }

    #[inline(always)]
    pub(super) fn has_links(&self, object: ValueId) -> bool {
        self.head(object) != NO_LINK
    }

    /// An object as a stub, if it is short and another object may have the same links.
    #[inline(always)]
    pub(super) fn stub(&self, object: ValueId) -> Option<Stub<'_>> {
        let (text, head) = (self.value(object)?.value.raw(), self.head(object));
        let may_share_links = || {
            self.link_at(head)
                .is_none_or(|link| self.mounts[link.target.mount as usize].is_shared)
        };
        (text.len() <= MAX_STUB_LENGTH && may_share_links()).then_some(Stub { text, head })
    }

    /// Whether an object's text and links alone settle how it reads. They do only where no null is
    /// an error's, and where nothing is nested that could have links of its own.
    pub(super) fn is_settled(&self, object: ValueId) -> bool {
        let has_only_scalars = |own: ValueRef<'_>| !own.value.children().any(Value::is_container);
        self.errored.is_empty() && self.value(object).is_some_and(has_only_scalars)
    }

    #[inline(always)]
    fn link_at(&self, id: LinkId) -> Option<&Link> {
        self.links.get(id.0.checked_sub(1)? as usize)
    }

    /// The first value of a field that is not null, or else its first null. It has the field's links.
    #[inline(always)]
    pub(super) fn field(&self, object: ValueId, key: &str) -> Option<ValueRef<'_>> {
        let own = self.value(object).and_then(|own| own.named(key));
        match own {
            Some(own) if !own.value.is_null() => Some(own),
            _ => self.value(self.linked_field(object, key, own.map(ValueRef::id))?),
        }
    }

    /// It takes and gives ids, which fit in registers.
    fn linked_field(
        &self,
        object: ValueId,
        key: &str,
        own_null: Option<ValueId>,
    ) -> Option<ValueId> {
        let (mut found, mut null) = (None, None);
        // The parts come newest first, so the last to have the field is the first that gave it.
        for member in self.linked_parts(object).filter_map(|part| part.named(key)) {
            if member.value.is_null() {
                null = Some(member.id());
            } else {
                found = Some(member.id());
            }
        }
        found.or(own_null).or(null)
    }

    pub(super) fn typename(&self, object: ValueId) -> Option<std::borrow::Cow<'_, str>> {
        self.field(object, "__typename")?.value.as_str()
    }

    /// Adds the fields of `addition`, an object mounted at `mount`, to `object`.
    pub(super) fn merge(&mut self, object: ValueId, mount: u32, addition: Value<'_>) {
        self.merge_nested(object, mount, addition);
        self.link(
            object,
            ValueId {
                mount,
                index: addition.index(),
            },
            NO_LINK,
        );
    }

    /// The part of a merge that comes before the link. A [flat](is_flat) addition does not need it.
    pub(super) fn merge_nested(&mut self, object: ValueId, mount: u32, addition: Value<'_>) {
        // The first response has nothing to overlap with.
        let is_first = object == ValueId::ROOT && self.root_head == NO_LINK;
        for member in addition.children() {
            self.version += usize::from(!is_flat_field(member));
            // A lookup stops at the first copy of a field, so a second is merged into that one.
            if member.is_container()
                && !is_first
                && let Some(present) = self.field(object, &member.key()).map(ValueRef::id)
            {
                self.merge_values(present, mount, member);
            }
        }
    }

    fn merge_values(&mut self, present: ValueId, mount: u32, addition: Value<'_>) {
        let document = Arc::clone(&self.mounts[present.mount as usize].document);
        let value = document.value(present.index);
        match (value.kind(), addition.kind()) {
            (Kind::Object, Kind::Object) => {
                self.has_overlap = true;
                self.merge(present, mount, addition);
            }
            // Lists of different lengths cannot be matched up, and shifted data is worse than none.
            (Kind::Array, Kind::Array)
                if value.children().count() == addition.children().count() =>
            {
                for (item, added) in value.children().zip(addition.children()) {
                    self.merge_values(
                        ValueId {
                            index: item.index(),
                            ..present
                        },
                        mount,
                        added,
                    );
                }
            }
            _ => {}
        }
    }

    /// Adds the fields of `target` to `object`, and gives the object's new head. That is `candidate`
    /// if another object got it for the same target and the same earlier links.
    #[inline(always)]
    pub(super) fn link(&mut self, object: ValueId, target: ValueId, candidate: LinkId) -> LinkId {
        let link = Link {
            target,
            earlier: self.head(object),
        };
        let head = if self.link_at(candidate) == Some(&link) {
            candidate
        } else {
            self.links.push(link);
            LinkId(self.links.len() as u32)
        };
        // A shared link counts too, so that the limit bounds the work.
        self.charge(size_of::<Link>());
        match self.mounts.get_mut(object.mount as usize) {
            Some(mount) => {
                if mount.heads.is_empty() {
                    mount.heads = vec![NO_LINK; mount.document.value_count()];
                    _ = self.memory.charge(size_of_val(&mount.heads[..]));
                }
                mount.heads[object.index as usize] = head;
            }
            None => self.root_head = head,
        }
        head
    }

    #[inline(always)]
    fn head(&self, object: ValueId) -> LinkId {
        match self.mounts.get(object.mount as usize) {
            Some(mount) => mount
                .heads
                .get(object.index as usize)
                .copied()
                .unwrap_or(NO_LINK),
            None => self.root_head,
        }
    }

    /// Marks a field in every mount of a document. Being mounted keeps its address from reuse.
    pub(super) fn mark_errored(&mut self, document: &Arc<Document>, field: Value<'_>) {
        self.errored
            .insert((Arc::as_ptr(document).addr(), field.index()));
    }

    #[inline]
    pub(super) fn is_errored(&self, field: ValueRef<'_>) -> bool {
        if self.errored.is_empty() {
            return false;
        }
        let document = &self.mounts[field.mount as usize].document;
        self.errored
            .contains(&(Arc::as_ptr(document).addr(), field.value.index()))
    }

    /// Notes that these objects lack fields because of an error that has been reported.
    pub(super) fn mark_incomplete(&mut self, gap: Gap, objects: impl IntoIterator<Item = ValueId>) {
        for object in objects {
            match object {
                ValueId::ROOT => self.root_gaps.push(gap),
                _ => self.incomplete.entry(object).or_default().push(gap),
            }
            self.charge(size_of::<Gap>());
        }
    }

    #[inline]
    pub(super) fn has_incomplete(&self) -> bool {
        !self.root_gaps.is_empty() || !self.incomplete.is_empty()
    }

    #[inline]
    pub(super) fn is_incomplete(&self, object: ValueId) -> bool {
        !self.gaps(object).is_empty()
    }

    #[inline]
    pub(super) fn gaps(&self, object: ValueId) -> &[Gap] {
        match object {
            ValueId::ROOT => &self.root_gaps,
            _ if self.incomplete.is_empty() => &[],
            _ => self.incomplete.get(&object).map_or(&[], |gaps| gaps),
        }
    }
}

/// Whether an object has only scalars, and no `__typename`. Nothing in it then needs merging or
/// changes where a path leads, so linking it is enough.
pub(super) fn is_flat(object: Value<'_>) -> bool {
    object.kind() == Kind::Object && object.children().all(is_flat_field)
}

#[inline]
fn is_flat_field(field: Value<'_>) -> bool {
    !field.is_container() && !field.has_key("__typename")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_is_its_first_value_or_else_its_first_null() {
        let parts = r#"[
            {"own": 1, "late": null, "null": null},
            {"own": 2, "late": null, "null": null, "linked": 3, "linkedNull": null},
            {"late": 4, "linked": 5, "linkedNull": null},
            {"late": 6, "linked": null}
        ]"#;
        let document = Arc::new(Document::parse(parts.into(), 9).unwrap());
        let parts: Vec<_> = document.root().children().collect();
        let mut store = Store::new(Budget::new(usize::MAX));
        let object = ValueId {
            mount: store.mount(&document, false),
            index: parts[0].index(),
        };
        parts[1..]
            .iter()
            .for_each(|part| store.merge(object, object.mount, *part));

        for (key, part) in [
            ("own", 0),
            ("late", 2),
            ("linked", 1),
            ("null", 0),
            ("linkedNull", 1),
        ] {
            assert_eq!(
                store.field(object, key).unwrap().value.index(),
                parts[part].get(key).unwrap().index(),
                "{key}"
            );
        }
        assert!(store.field(object, "absent").is_none());
    }
}
