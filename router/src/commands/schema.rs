//! `fusegate schema`: the config file's JSON Schema.

use super::{Outcome, print};

pub(crate) fn run() -> Outcome {
    print(&format!("{:#}\n", fusegate_config::json_schema()))
}
