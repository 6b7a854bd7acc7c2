use std::thread;

use super::thread_cache::MAX_BYTES;
use super::*;

/// A live block, every byte of which is `mark`.
struct Block {
    start: *mut u8,
    layout: Layout,
    mark: u8,
}

// SAFETY: It owns its block, which any thread may free.
unsafe impl Send for Block {}

impl Block {
    fn new(layout: Layout, mark: u8) -> Self {
        let start = unsafe { Allocator.alloc(layout) };
        let mut block = Self::at(start, layout, mark);
        block.fill();
        block
    }

    fn zeroed(layout: Layout) -> Self {
        Self::at(unsafe { Allocator.alloc_zeroed(layout) }, layout, 0)
    }

    fn at(start: *mut u8, layout: Layout, mark: u8) -> Self {
        assert!(!start.is_null() && start.addr().is_multiple_of(layout.align()));
        Self {
            start,
            layout,
            mark,
        }
    }

    fn resize(&mut self, size: usize) {
        let kept = size.min(self.layout.size());
        self.start = unsafe { Allocator.realloc(self.start, self.layout, size) };
        self.layout = Layout::from_size_align(size, self.layout.align()).unwrap();
        assert!(self.start.addr().is_multiple_of(self.layout.align()));
        self.check(kept);
        self.fill();
    }

    fn fill(&mut self) {
        unsafe { self.start.write_bytes(self.mark, self.layout.size()) }
    }

    fn check(&self, length: usize) {
        let bytes = unsafe { std::slice::from_raw_parts(self.start, length) };
        assert!(bytes == vec![self.mark; length], "{:?}", self.layout);
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.check(self.layout.size());
        unsafe { Allocator.dealloc(self.start, self.layout) }
    }
}

fn bytes(size: usize) -> Layout {
    Layout::array::<u8>(size).unwrap()
}

#[test]
fn each_size_has_the_smallest_class_that_holds_it() {
    let mut classes: Vec<SizeClass> = Vec::new();
    for (size, class) in (1..).map_while(|size| Some((size, SizeClass::of(bytes(size))?))) {
        match classes.last() {
            Some(last) if size <= last.size() => assert_eq!(class, *last),
            _ => {
                assert_eq!(class.index(), classes.len());
                assert!(class.size() >= size && class.size().is_multiple_of(16));
                classes.push(class);
            }
        }
    }
    let sizes = Vec::from_iter(classes.iter().map(|class| class.size()));
    assert_eq!(sizes[..10], [16, 32, 48, 64, 80, 96, 112, 128, 160, 192]);
    assert_eq!(sizes.len(), SizeClass::COUNT);
    assert_eq!(sizes.last(), Some(&(32 << 10)));
}

#[test]
fn the_block_that_was_freed_last_is_used_first() {
    // A thread's first block goes past its cache, and opens it.
    drop(Block::new(bytes(1), 0));
    let blocks = [Block::new(bytes(200), 1), Block::new(bytes(200), 2)];
    let [first, second] = blocks.map(|block| block.start);
    let reused = [Block::new(bytes(193), 3), Block::new(bytes(224), 4)];
    assert_eq!(reused.map(|block| block.start), [second, first]);
}

#[test]
fn a_thread_keeps_a_bounded_part_of_what_it_frees() {
    for size in [16, 1024, 32 << 10] {
        let blocks = Vec::from_iter((0..1000).map(|_| Block::new(bytes(size), 1)));
        drop(blocks);
        let class = SizeClass::of(bytes(size)).unwrap();
        let kept = Vec::from_iter(std::iter::from_fn(|| CACHE.with(|it| it.take(class))));
        assert!((1..=512).contains(&kept.len()) && kept.len() * size <= MAX_BYTES);
        for block in kept {
            unsafe { ffi::mi_free(block.cast()) }
        }
    }
}

#[test]
fn a_cache_takes_blocks_only_between_its_reset_and_its_close() {
    let (cache, class) = (ThreadCache::new(), SizeClass::of(bytes(64)).unwrap());
    let offer = || {
        let block = unsafe { ffi::mi_malloc(class.size()) };
        let is_taken = unsafe { cache.put(class, block.cast()) };
        if !is_taken {
            unsafe { ffi::mi_free(block) }
        }
        is_taken
    };
    assert!(!offer());
    cache.reset();
    assert!(offer());
    cache.close();
    assert_eq!((offer(), cache.take(class)), (false, None));
}

#[test]
fn blocks_keep_their_bytes_and_alignment_across_resizes_and_threads() {
    let mut blocks: Vec<Block> = Vec::new();
    for seed in 0..4 {
        // Each thread inherits the blocks of one that has ended.
        let work = thread::spawn(move || {
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..20_000 {
                let scale = 1 << random.u32(..18);
                let size = random.usize(1..=scale);
                let layout = Layout::from_size_align(size, 1 << random.u32(..8)).unwrap();
                let chosen = random.usize(..200);
                match random.u8(..4) {
                    0 if chosen < blocks.len() => blocks[chosen].resize(size),
                    _ if chosen < blocks.len() => drop(blocks.swap_remove(chosen)),
                    0 => blocks.push(Block::zeroed(layout)),
                    _ => blocks.push(Block::new(layout, random.u8(1..))),
                }
            }
            blocks
        });
        blocks = work.join().unwrap();
    }
}
