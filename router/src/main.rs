//! The stock `fusegate` binary: the library's command line, without hooks.

mod allocator;

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: allocator::Allocator = allocator::Allocator;

fn main() -> ExitCode {
    fusegate::Builder::new().run()
}
