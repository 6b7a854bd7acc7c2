//! The sizes that small blocks are rounded up to.
//!
//! They go in steps of 16 bytes up to 128, and then in four steps for each doubling. mimalloc rounds all but its
//! smallest blocks to the same sizes, so little further memory is lost.

use std::alloc::Layout;

/// As in C, `mi_malloc` aligns a block for any fundamental type that fits in it. This is that alignment, or less, on
/// every platform. The standard library's `System` allocator relies on the same rule.
const MALLOC_ALIGNMENT: usize = 2 * size_of::<usize>();
/// Enough for the largest block of a plain request, which is hyper's table of a message's headers.
const MAX_SIZE: usize = 32 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct SizeClass {
    index: usize,
    size: usize,
}

impl SizeClass {
    pub(super) const COUNT: usize = Self::holding(MAX_SIZE).index + 1;

    /// `None` for a large block, and for one that needs more alignment than `mi_malloc` gives.
    #[inline]
    pub(super) fn of(layout: Layout) -> Option<Self> {
        let is_small = (1..=MAX_SIZE).contains(&layout.size());
        (is_small && layout.align() <= MALLOC_ALIGNMENT).then(|| Self::holding(layout.size()))
    }

    #[inline]
    const fn holding(size: usize) -> Self {
        let last_byte = size - 1;
        let doublings = (last_byte | 64).ilog2() as usize - 6;
        let step_bits = 4 + doublings;
        let whole_steps = last_byte >> step_bits;
        Self {
            index: 4 * doublings + whole_steps,
            size: (whole_steps + 1) << step_bits,
        }
    }

    /// Less than [`COUNT`](Self::COUNT).
    #[inline]
    pub(super) fn index(self) -> usize {
        self.index
    }

    #[inline]
    pub(super) fn size(self) -> usize {
        self.size
    }
}
