//! A composed supergraph: the schema that clients see, and which subgraph can supply what.

mod api;
mod arguments;
mod costs;
mod error;
mod federation1;
mod field_set;
mod fields;
mod fingerprint;
mod from_context;
mod guards;
mod incremental;
mod joins;
mod links;
mod model;
mod pinned;
mod transports;

use std::sync::Arc;

use apollo_compiler::collections::HashMap;
use apollo_compiler::parser::Parser;
use apollo_compiler::schema::Implementers;
use apollo_compiler::validation::Valid;
use apollo_compiler::{Name, Schema};

pub(crate) use costs::{Costs, FieldCost, ListSize};
pub use error::SupergraphError;
use error::{invalid, unparsable};
pub(crate) use field_set::{FieldSet, FieldSetItem};
pub(crate) use from_context::ContextArgument;
pub use guards::{Guard, GuardId, Guards};
use links::Links;
pub(crate) use model::{EntityKey, Field, Model, Source, TypeId, is_subset, list_levels};

use crate::literals::PinnedArguments;
use crate::parse::parse;

/// A checked Apollo Federation supergraph.
#[derive(Debug)]
pub struct Supergraph {
    api: Valid<Schema>,
    implementers: HashMap<Name, Implementers>,
    subgraphs: Vec<SubgraphInfo>,
    /// A hash of everything but layout, order, comments and subgraph URLs.
    fingerprint: u64,
    guards: Guards,
    pinned_arguments: Arc<PinnedArguments>,
    pub(crate) costs: Costs,
    pub(crate) model: Model,
}

/// A subgraph, as its supergraph describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SubgraphInfo {
    /// Its name.
    pub name: String,
    /// Its endpoint.
    pub url: String,
}

impl Supergraph {
    /// Reads a supergraph from its SDL.
    pub fn parse(sdl: &str) -> Result<Self, SupergraphError> {
        if sdl
            .lines()
            .map(|line| line.trim_start_matches('\u{feff}').trim())
            .all(|line| line.is_empty() || line.starts_with('#'))
        {
            return Err(SupergraphError::Empty);
        }
        let document =
            parse(&mut Parser::new(), sdl, "supergraph").map_err(|errors| unparsable(&errors))?;
        let schema = document
            .to_schema()
            .map_err(|failure| invalid(&failure.errors))?;
        let definition = schema.schema_definition.clone();
        let links = Links::read(&definition)?;
        transports::check(&schema, &links)?;
        let (subgraphs, model) = match links.version_of("join") {
            Some("v0.1") => joins::read(&federation1::upgrade(&schema, &links)?, &links)?,
            _ => joins::read(&schema, &links)?,
        };
        let guards = Guards::read(&schema, &links)?;
        let costs = Costs::read(&schema, &links);
        let fingerprint = fingerprint::of(&schema, &links, &subgraphs);
        let mut api = api::derive(schema, &links);
        incremental::define_directives(&mut api);
        let api = api.validate().map_err(|failure| invalid(&failure.errors))?;
        Ok(Self {
            implementers: api.implementers_map(),
            api,
            subgraphs,
            fingerprint,
            guards,
            pinned_arguments: Arc::new(pinned::arguments(&model, &costs)),
            costs,
            model,
        })
    }

    /// The subgraphs. Elsewhere, a subgraph is named by its index here.
    pub fn subgraphs(&self) -> &[SubgraphInfo] {
        &self.subgraphs
    }

    /// Each `Type.field` that a subgraph can be asked for.
    pub fn coordinates(&self, subgraph: usize) -> Vec<String> {
        let fields = self
            .model
            .types
            .iter()
            .filter(|ty| ty.is_object)
            .flat_map(|ty| &ty.fields);
        let coordinate = |(name, field): (&Name, &Field)| {
            let owner = field.source_in(subgraph)?.owner;
            Some(format!("{}.{name}", self.model[owner].name))
        };
        let mut coordinates: Vec<_> = fields.filter_map(coordinate).collect();
        coordinates.sort_unstable();
        coordinates.dedup();
        coordinates
    }

    /// The labels of progressive `@override`s.
    pub fn override_labels(&self) -> impl Iterator<Item = &str> {
        self.model.labels.iter().map(String::as_str)
    }

    /// What its `@authenticated`, `@requiresScopes` and `@policy` demand.
    pub fn guards(&self) -> &Guards {
        &self.guards
    }

    /// The arguments whose literals a [`Template`](crate::Template) must keep.
    pub fn pinned_arguments(&self) -> &Arc<PinnedArguments> {
        &self.pinned_arguments
    }

    /// Whether the two differ at most in layout, order, comments and subgraph URLs.
    pub fn same_schema(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }

    /// The schema that clients see.
    pub fn api_schema(&self) -> &Valid<Schema> {
        &self.api
    }

    /// The types that implement each interface of the API schema.
    pub fn implementers(&self) -> &HashMap<Name, Implementers> {
        &self.implementers
    }
}
