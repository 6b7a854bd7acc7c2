use async_graphql::{EmptyMutation, EmptySubscription, ID, Object, Schema, SimpleObject};

use crate::catalog::{self, ITEMS, Item};

pub(crate) fn schema() -> Schema<Query, EmptyMutation, EmptySubscription> {
    Schema::new(Query, EmptyMutation, EmptySubscription)
}

#[derive(SimpleObject)]
struct Product {
    upc: ID,
    #[graphql(shareable)]
    name: Option<&'static str>,
    price: Option<i32>,
    weight: Option<i32>,
    sku: String,
}

impl From<&Item> for Product {
    fn from(item: &Item) -> Self {
        Self {
            upc: item.upc.into(),
            name: Some(item.name),
            price: Some(item.price),
            weight: Some(item.weight),
            sku: format!("SKU-{}", item.upc),
        }
    }
}

pub(crate) struct Query;

#[Object]
impl Query {
    #[graphql(shareable)]
    async fn top_products(&self, #[graphql(default = 5)] first: usize) -> Option<Vec<Product>> {
        Some(ITEMS.iter().take(first).map(Product::from).collect())
    }

    async fn product(&self, upc: ID) -> Option<Product> {
        catalog::item(&upc).map(Product::from)
    }

    #[graphql(entity)]
    async fn product_by_upc(&self, upc: ID) -> Option<Product> {
        catalog::item(&upc).map(Product::from)
    }
}
