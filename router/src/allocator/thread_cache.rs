//! The blocks that one thread has freed lately, in a stack for each size class, like jemalloc's `tcache`.
//!
//! The stacks are arrays and not linked lists, so taking a block does not wait for a read of the block itself.

use std::cell::Cell;
use std::ptr;

use libmimalloc_sys as ffi;

use super::size_class::SizeClass;

/// The requests of a batch free their blocks together, and the next batch should find them all.
const MAX_BLOCKS_OF_A_CLASS: usize = 512;
/// A cache that outgrows this is emptied, so that sizes that are no longer in use do not keep the others out.
pub(super) const MAX_BYTES: usize = 8 << 20;

/// It owns the blocks in its stacks, which all come from mimalloc.
///
/// It takes none until it is [reset](Self::reset), and must be [closed](Self::close) to give them back. With a
/// destructor, every use would have to check whether that has been registered or has run.
pub(super) struct ThreadCache {
    /// How many more bytes it may take.
    room: Cell<usize>,
    heights: [Cell<usize>; SizeClass::COUNT],
    stacks: [[Cell<*mut u8>; MAX_BLOCKS_OF_A_CLASS]; SizeClass::COUNT],
}

impl ThreadCache {
    pub(super) const fn new() -> Self {
        Self {
            room: Cell::new(0),
            heights: [const { Cell::new(0) }; _],
            stacks: [const { [const { Cell::new(ptr::null_mut()) }; _] }; _],
        }
    }

    /// Gives up the block of this class that was put in last.
    #[inline]
    pub(super) fn take(&self, class: SizeClass) -> Option<*mut u8> {
        let height = self.heights.get(class.index())?;
        let top = height.get().checked_sub(1)?;
        let block = self.stacks[class.index()].get(top)?.get();
        height.set(top);
        self.room.set(self.room.get() + class.size());
        Some(block)
    }

    /// Takes a block over, unless the cache or the block's class is full.
    ///
    /// # Safety
    ///
    /// `block` must be one of mimalloc's, of this class, that is not in use.
    #[inline]
    pub(super) unsafe fn put(&self, class: SizeClass, block: *mut u8) -> bool {
        let Some(height) = self.heights.get(class.index()) else {
            return false;
        };
        let Some(slot) = self.stacks[class.index()].get(height.get()) else {
            return false;
        };
        let Some(room) = self.room.get().checked_sub(class.size()) else {
            return false;
        };
        slot.set(block);
        height.set(height.get() + 1);
        self.room.set(room);
        true
    }

    pub(super) fn has_room_for(&self, class: SizeClass) -> bool {
        self.room.get() >= class.size()
    }

    /// Frees its blocks, and takes new ones from now on.
    pub(super) fn reset(&self) {
        self.close();
        self.room.set(MAX_BYTES);
    }

    /// Frees its blocks, and takes no more.
    pub(super) fn close(&self) {
        for (stack, height) in self.stacks.iter().zip(&self.heights) {
            for block in stack.iter().take(height.take()) {
                // SAFETY: The cache owned the block, and has just forgotten it.
                unsafe { ffi::mi_free(block.get().cast()) }
            }
        }
        self.room.set(0);
    }
}
