//! The binary's allocator: mimalloc, behind a cache for each thread.
//!
//! mimalloc hands out every free block of a page before it reuses one that has just been freed, so a request's blocks
//! are seldom in the processor's caches. The [`ThreadCache`] gives the most recently freed block first.
//!
//! The `mimalloc` crate is not used, as it asks for every block through `mi_malloc_aligned`. That often takes a slow
//! path, although nearly all blocks need no more than the alignment that `mi_malloc` gives anyway.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

mod size_class;
#[cfg(test)]
mod tests;
mod thread_cache;

use std::alloc::{GlobalAlloc, Layout};
use std::ptr;

use libmimalloc_sys as ffi;

use self::size_class::SizeClass;
use self::thread_cache::ThreadCache;

thread_local! {
    static CACHE: ThreadCache = const { ThreadCache::new() };
    static CLOSER: Closer = const { Closer };
}

/// Closes its thread's cache when the thread ends.
struct Closer;

impl Drop for Closer {
    fn drop(&mut self) {
        CACHE.with(ThreadCache::close);
    }
}

pub(crate) struct Allocator;

// SAFETY: Every block comes from mimalloc, which frees and resizes blocks from any thread and never unwinds. A layout
// with a size class always gets a block of that class's whole size and alignment, so a block that is freed with such a
// layout can serve any other of the class. Any other layout goes to mimalloc as it is.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match SizeClass::of(layout) {
            Some(class) => allocate(class),
            None => unsafe { ffi::mi_malloc_aligned(layout.size(), layout.align()).cast() },
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        match SizeClass::of(layout) {
            Some(class) => unsafe { ffi::mi_zalloc(class.size()).cast() },
            None => unsafe { ffi::mi_zalloc_aligned(layout.size(), layout.align()).cast() },
        }
    }

    #[inline(never)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // The caller promises that this is a valid layout.
        let resized = unsafe { Layout::from_size_align_unchecked(size, layout.align()) };
        match (SizeClass::of(layout), SizeClass::of(resized)) {
            (None, None) => unsafe {
                ffi::mi_realloc_aligned(block.cast(), size, layout.align()).cast()
            },
            (old, new) if old == new => block,
            _ => unsafe {
                let moved = self.alloc(resized);
                if !moved.is_null() {
                    ptr::copy_nonoverlapping(block, moved, size.min(layout.size()));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        match SizeClass::of(layout) {
            Some(class) => unsafe { release(class, block) },
            None => unsafe { ffi::mi_free(block.cast()) },
        }
    }
}

/// It is not inlined, as a copy in each of its many callers would crowd the instruction cache.
#[inline(never)]
fn allocate(class: SizeClass) -> *mut u8 {
    match CACHE.with(|cache| cache.take(class)) {
        Some(block) => block,
        None => unsafe { ffi::mi_malloc(class.size()).cast() },
    }
}

/// # Safety
///
/// `block` must be of this class, and is not to be used again.
#[inline(never)]
unsafe fn release(class: SizeClass, block: *mut u8) {
    if !CACHE.with(|cache| unsafe { cache.put(class, block) }) {
        unsafe { release_past_cache(class, block) }
    }
}

/// Frees a block that the cache did not take, and resets a cache that is full or has not been used yet.
///
/// # Safety
///
/// As for [`release`].
#[cold]
#[inline(never)]
unsafe fn release_past_cache(class: SizeClass, block: *mut u8) {
    unsafe { ffi::mi_free(block.cast()) }
    // The first use of the closer registers it. It is gone in a thread that is ending, whose cache stays closed.
    if !CACHE.with(|cache| cache.has_room_for(class)) && CLOSER.try_with(|_| ()).is_ok() {
        CACHE.with(ThreadCache::reset);
    }
}
