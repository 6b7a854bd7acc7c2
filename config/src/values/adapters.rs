//! `#[serde(with = …)]` adapters that read a field by a [`Syntax`] and describe it in the JSON Schema.
//!
//! They let the public structs hold plain types such as `Duration`. Each serves a field of type `T` or `Option<T>`.
//! The `serialize` functions exist only so that the schema can show defaults.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;

use http::HeaderMap;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Name, Syntax, Value};
use crate::diagnostic::redact_key;

/// A single value.
pub(crate) struct One<S>(PhantomData<S>);

impl<S: Syntax> One<S> {
    pub(crate) fn deserialize<'de, D: Deserializer<'de>, T: From<S::Value>>(
        deserializer: D,
    ) -> Result<T, D::Error> {
        deserializer.deserialize_str(Self(PhantomData)).map(T::from)
    }

    pub(crate) fn serialize<Z: Serializer>(
        value: &(impl Clone + Into<Option<S::Value>>),
        serializer: Z,
    ) -> Result<Z::Ok, Z::Error> {
        value
            .clone()
            .into()
            .as_ref()
            .map(S::show)
            .serialize(serializer)
    }
}

impl<S: Syntax> Visitor<'_> for One<S> {
    type Value = S::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&S::expected())
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<S::Value, E> {
        let found = if S::SECRET {
            de::Unexpected::Other("something else")
        } else {
            de::Unexpected::Str(text)
        };
        S::parse(text.trim()).ok_or_else(|| E::invalid_value(found, &self))
    }
}

impl<S: Syntax> JsonSchema for One<S> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        S::expected().into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": S::JSON_TYPES, "title": S::title(), "description": S::expected() })
    }
}

/// A list of values.
pub(crate) struct Many<S>(PhantomData<S>);

impl<S: Syntax> Many<S> {
    pub(crate) fn deserialize<'de, D: Deserializer<'de>, T: From<Vec<S::Value>>>(
        list: D,
    ) -> Result<T, D::Error> {
        Ok(Vec::<Item<S>>::deserialize(list)?
            .into_iter()
            .map(|item| item.0)
            .collect::<Vec<_>>()
            .into())
    }

    pub(crate) fn serialize<Z: Serializer>(
        values: &(impl Clone + Into<Option<Vec<S::Value>>>),
        serializer: Z,
    ) -> Result<Z::Ok, Z::Error> {
        values
            .clone()
            .into()
            .map(|values| values.iter().map(S::show).collect::<Vec<_>>())
            .serialize(serializer)
    }
}

impl<S: Syntax> JsonSchema for Many<S> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("a list, each {}", S::expected()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        Vec::<One<S>>::json_schema(generator)
    }
}

/// Header names with their values.
#[derive(JsonSchema)]
#[schemars(with = "BTreeMap<String, String>", inline)]
pub(crate) struct Headers;

impl Headers {
    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<HeaderMap, D::Error> {
        let mut headers = HeaderMap::new();
        for (name, value) in BTreeMap::<String, Item<Value>>::deserialize(deserializer)? {
            let name = One::<Name>(PhantomData).visit_str::<D::Error>(&redact_key(name.trim()))?;
            headers
                .try_insert(name, value.0)
                .map_err(de::Error::custom)?;
        }
        Ok(headers)
    }

    pub(crate) fn serialize<Z: Serializer>(
        _: &HeaderMap,
        serializer: Z,
    ) -> Result<Z::Ok, Z::Error> {
        serializer.serialize_none()
    }
}

struct Item<S: Syntax>(S::Value);

impl<'de, S: Syntax> Deserialize<'de> for Item<S> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        One::<S>::deserialize(deserializer).map(Self)
    }
}
