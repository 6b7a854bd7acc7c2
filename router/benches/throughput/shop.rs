//! Made-up data of any size for the demo's schema, and just enough of GraphQL to query it.

use apollo_compiler::ast::{Definition, Document, Selection};
use serde_json::{Map, Value, json};

use crate::Result;

const REVIEWS_EACH: u64 = 4;

/// An object is a type and a number, from which all of its fields follow. There are twice as many products as users.
#[derive(Clone, Copy)]
pub(crate) struct Shop {
    pub(crate) users: u64,
}

impl Shop {
    pub(crate) fn answer(self, request: &[u8]) -> Result<Value> {
        let request: Value = serde_json::from_slice(request)?;
        let query = request["query"].as_str().ok_or("no query")?;
        let document =
            Document::parse(query, "query").map_err(|invalid| invalid.errors.to_string())?;
        let operation = document
            .definitions
            .iter()
            .find_map(Definition::as_operation_definition)
            .ok_or("no operation")?;
        let run = Run {
            shop: self,
            document: &document,
            variables: &request["variables"],
        };
        Ok(json!({"data": run.object("Query", 0, &operation.selection_set)?}))
    }
}

struct Run<'a> {
    shop: Shop,
    document: &'a Document,
    variables: &'a Value,
}

impl Run<'_> {
    fn object(&self, kind: &str, n: u64, selections: &[Selection]) -> Result<Value> {
        let mut fields = Map::new();
        self.collect(kind, n, selections, &mut fields)?;
        Ok(fields.into())
    }

    fn collect(
        &self,
        kind: &str,
        n: u64,
        selections: &[Selection],
        fields: &mut Map<String, Value>,
    ) -> Result<()> {
        for selection in selections {
            let (condition, inner) = match selection {
                Selection::Field(field) => {
                    fields.insert(
                        field.response_name().to_string(),
                        self.field(kind, n, field)?,
                    );
                    continue;
                }
                Selection::InlineFragment(fragment) => {
                    (fragment.type_condition.as_ref(), &fragment.selection_set)
                }
                Selection::FragmentSpread(spread) => {
                    let mut fragments = self
                        .document
                        .definitions
                        .iter()
                        .filter_map(Definition::as_fragment_definition);
                    let fragment = fragments
                        .find(|fragment| fragment.name == spread.fragment_name)
                        .ok_or("no such fragment")?;
                    (Some(&fragment.type_condition), &fragment.selection_set)
                }
            };
            if condition.is_none_or(|condition| condition == kind) {
                self.collect(kind, n, inner, fields)?;
            }
        }
        Ok(())
    }

    fn field(&self, kind: &str, n: u64, field: &apollo_compiler::ast::Field) -> Result<Value> {
        let object = |kind: &str, n| self.object(kind, n, &field.selection_set);
        Ok(match (kind, field.name.as_str()) {
            (_, "__typename") => kind.into(),
            ("Query", "me" | "user") => object("User", 1)?,
            ("Query", "users") => (0..self.shop.users)
                .map(|n| object("User", n))
                .collect::<Result<_>>()?,
            ("Query", "_entities") => {
                let variable = field
                    .arguments
                    .first()
                    .and_then(|argument| argument.value.as_variable());
                let representations =
                    variable.and_then(|name| self.variables[name.as_str()].as_array());
                let entity = |representation: &Value| {
                    let key = representation["id"]
                        .as_str()
                        .or(representation["upc"].as_str())
                        .ok_or("no key")?;
                    object(
                        representation["__typename"]
                            .as_str()
                            .ok_or("no __typename")?,
                        key.parse()?,
                    )
                };
                representations
                    .ok_or("no representations")?
                    .iter()
                    .map(entity)
                    .collect::<Result<_>>()?
            }
            (_, "reviews") => (0..REVIEWS_EACH)
                .map(|i| object("Review", n * REVIEWS_EACH + i))
                .collect::<Result<_>>()?,
            (_, "author") => object("User", n % self.shop.users)?,
            (_, "product") => object("Product", n % (2 * self.shop.users))?,
            (_, "id" | "upc") => n.to_string().into(),
            (_, "name" | "username" | "sku") => format!("{kind} {} {n}", field.name).into(),
            (_, "body") => format!("Review {n}: \"sturdy\", and it came on time.").into(),
            (_, "inStock") => n.is_multiple_of(2).into(),
            (_, "price" | "weight" | "stars" | "shippingEstimate") => (n % 90 + 10).into(),
            (_, name) => return Err(format!("no field {kind}.{name}").into()),
        })
    }
}
