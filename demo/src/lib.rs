//! A small shop of subgraphs with fault switches, for Fusegate's demo and tests.
//!
//! | Subgraph | Serves |
//! |---|---|
//! | `accounts` | `me`, `user`, `users`, `rename`; `User.name` and the non-null `User.username` |
//! | `products` | `topProducts`, `product`; `Product.name`, `price`, `weight` and the non-null `sku` |
//! | `inventory` | `restock`; `Product.stock`, `inStock` and `shippingEstimate`, which requires price and weight |
//! | `reviews` | `latestReviews`, `addReview`, `reviewAdded`; provides `User.username` for a review's author |
//! | `search` | `search`; shares `topProducts` and `Product.name`, so both outlive `products` |

mod catalog;
mod server;
mod shop;
mod subgraphs;
mod switches;
mod transports;

pub use shop::{SUPERGRAPH, Shop, Subgraph};
pub use switches::Fault;
