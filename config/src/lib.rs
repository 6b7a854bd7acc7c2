//! Fusegate's settings: a file and the environment in, checked values out.

mod sections;
mod text;
mod values;

pub use sections::*;
pub use text::{ReadError, read_text};
pub use values::{FieldPatterns, Pattern, Secret, StatusCodes};
