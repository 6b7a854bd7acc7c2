//! The five schemas. Each keeps its changes in its own instance, so that shops in one process stay apart.

pub(crate) mod accounts;
pub(crate) mod inventory;
pub(crate) mod products;
pub(crate) mod reviews;
pub(crate) mod search;

#[cfg(test)]
mod tests;
