//! mimalloc as the binary's allocator.
//!
//! The `mimalloc` crate asks for every block through `mi_malloc_aligned`. That takes a slow path for a third of a
//! request's blocks, although nearly all of them need no more than the alignment that `mi_malloc` gives anyway.

#![expect(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout};

use libmimalloc_sys as ffi;

/// The alignment of `max_align_t`, or less, on every platform.
const MALLOC_ALIGNMENT: usize = 2 * size_of::<usize>();

pub(crate) struct Mimalloc;

/// Whether every block of this size from `mi_malloc` has this alignment. As in C, a block is aligned for any
/// fundamental type that fits in it. The standard library's `System` allocator relies on the same rule.
#[inline]
fn is_natural(size: usize, alignment: usize) -> bool {
    alignment <= MALLOC_ALIGNMENT && alignment <= size
}

// SAFETY: Each function gives null or a block of the size asked for. The block has the alignment asked for, either
// because that is natural or because it comes from an `_aligned` function. mimalloc frees and resizes blocks of both
// kinds alike, from any thread, and never unwinds.
unsafe impl GlobalAlloc for Mimalloc {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_natural(layout.size(), layout.align()) {
            unsafe { ffi::mi_malloc(layout.size()).cast() }
        } else {
            unsafe { ffi::mi_malloc_aligned(layout.size(), layout.align()).cast() }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { ffi::mi_zalloc_aligned(layout.size(), layout.align()).cast() }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if is_natural(size, layout.align()) {
            unsafe { ffi::mi_realloc(block.cast(), size).cast() }
        } else {
            unsafe { ffi::mi_realloc_aligned(block.cast(), size, layout.align()).cast() }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        unsafe { ffi::mi_free(block.cast()) }
    }
}
