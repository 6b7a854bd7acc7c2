//! Counts the memory that operations and plans hold, for the caches that keep them.
//!
//! The count is made by walking the value, because neither's size follows from the length of its
//! text. It errs on the high side: a name that several values share is counted for each.

mod document;

use apollo_compiler::{Name, Node};
use indexmap::{IndexMap, IndexSet};
use smallvec::{Array, SmallVec};

/// Allocators round each block up to a multiple of this, at least.
const ALIGNMENT: usize = 16;
/// The two counts of an `Arc`, or the count and source location of a [`Node`].
const SHARED_HEADER: usize = 24;

/// A value that owns memory beyond its own size.
pub trait HeapSize {
    /// The bytes that it keeps allocated.
    fn heap_size(&self) -> usize;
}

/// Implements [`HeapSize`] for a struct as the sum of the fields before the semicolon. The others must
/// be named after it, so that a new field cannot be forgotten.
#[macro_export]
macro_rules! sum_heap_size {
    ($type:ty: $($counted:ident),+ $(; $($ignored:ident),+)?) => {
        impl $crate::HeapSize for $type {
            fn heap_size(&self) -> usize {
                let Self { $($counted,)+ $($($ignored: _,)+)? } = self;
                0 $(+ $crate::HeapSize::heap_size($counted))+
            }
        }
    };
}

fn block(bytes: usize) -> usize {
    bytes.next_multiple_of(ALIGNMENT)
}

fn sum<'a, T: HeapSize + 'a>(items: impl IntoIterator<Item = &'a T>) -> usize {
    items.into_iter().map(T::heap_size).sum()
}

/// An `IndexMap` has a list of entries with their hashes, and a hash table of indices that is at
/// most twice as long.
fn index_map<Entry>(capacity: usize) -> usize {
    let slot = size_of::<usize>() + 1;
    block(capacity * size_of::<(usize, Entry)>()) + block(2 * capacity * slot)
}

macro_rules! no_heap_size {
    ($($type:ty),+) => {
        $(impl HeapSize for $type {
            fn heap_size(&self) -> usize {
                0
            }
        })+
    };
}
no_heap_size!(bool, u8, isize, usize);

impl HeapSize for String {
    fn heap_size(&self) -> usize {
        block(self.capacity())
    }
}

impl HeapSize for Name {
    fn heap_size(&self) -> usize {
        block(SHARED_HEADER + self.len())
    }
}

impl HeapSize for Node<str> {
    fn heap_size(&self) -> usize {
        block(SHARED_HEADER + self.len())
    }
}

impl<T: HeapSize> HeapSize for Node<T> {
    fn heap_size(&self) -> usize {
        block(SHARED_HEADER + size_of::<T>()) + T::heap_size(self)
    }
}

impl<T: HeapSize> HeapSize for std::sync::Arc<T> {
    fn heap_size(&self) -> usize {
        block(SHARED_HEADER + size_of::<T>()) + T::heap_size(self)
    }
}

impl<T: HeapSize> HeapSize for Box<T> {
    fn heap_size(&self) -> usize {
        block(size_of::<T>()) + T::heap_size(self)
    }
}

impl HeapSize for Box<[u8]> {
    fn heap_size(&self) -> usize {
        block(self.len())
    }
}

impl<T: HeapSize> HeapSize for Option<T> {
    fn heap_size(&self) -> usize {
        sum(self)
    }
}

impl<T: HeapSize, E: HeapSize> HeapSize for Result<T, E> {
    fn heap_size(&self) -> usize {
        self.as_ref().map_or_else(E::heap_size, T::heap_size)
    }
}

impl<A: HeapSize, B: HeapSize> HeapSize for (A, B) {
    fn heap_size(&self) -> usize {
        self.0.heap_size() + self.1.heap_size()
    }
}

impl<T: HeapSize> HeapSize for Vec<T> {
    fn heap_size(&self) -> usize {
        block(self.capacity() * size_of::<T>()) + sum(self)
    }
}

impl<A: Array<Item: HeapSize>> HeapSize for SmallVec<A> {
    fn heap_size(&self) -> usize {
        let spilled = if self.spilled() { self.capacity() } else { 0 };
        block(spilled * size_of::<A::Item>()) + sum(self)
    }
}

impl<T: HeapSize, S> HeapSize for IndexSet<T, S> {
    fn heap_size(&self) -> usize {
        index_map::<T>(self.capacity()) + sum(self)
    }
}

impl<K: HeapSize, V: HeapSize, S> HeapSize for IndexMap<K, V, S> {
    fn heap_size(&self) -> usize {
        index_map::<(K, V)>(self.capacity()) + sum(self.keys()) + sum(self.values())
    }
}
