//! What an outage of one subgraph costs, found by the same search that plans around it.

use std::collections::{BTreeMap, BTreeSet};

use apollo_compiler::Name;
use apollo_compiler::collections::HashMap;

use crate::build::{Context, Layout, ROOT, Search, Tree};
use crate::supergraph::{Field, FieldSet, Item, Model, TypeId};
use crate::{Options, Supergraph, TopField};

/// A field that an outage touches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FieldImpact {
    /// `Type.field`.
    pub coordinate: String,
    /// What becomes of it.
    pub verdict: Verdict,
    /// The subgraphs that supply it meanwhile.
    pub served_by: Vec<usize>,
    /// Whether it is non-null, so that losing it nulls its parent.
    pub is_non_null: bool,
}

/// What becomes of a field during an outage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// It is null, with an error.
    Lost,
    /// It survives under some parent fields and is lost under others.
    Partly,
    /// Other subgraphs supply it wherever its object can still be had.
    Elsewhere,
}

/// The fields that depend on a subgraph, with the given override labels on, sorted by name.
pub fn impact(supergraph: &Supergraph, down: usize, labels: &[bool]) -> Vec<FieldImpact> {
    let (model, avoid) = (&supergraph.model, |field: TopField<'_>| field.subgraph == down);
    let options = Options { labels, avoid: Some(&avoid), ..Options::default() };
    let survivors = Survivors::find(&Context::new(supergraph, options), down);
    let mut impacts = Vec::new();
    for ty in model.ids().filter(|ty| model[*ty].is_object) {
        let is_touched =
            model[ty].presence_in(down).is_some() || model[ty].entries.iter().any(|entry| entry.subgraph == down);
        for (name, field) in model[ty]
            .fields
            .iter()
            .filter(|(name, _)| supergraph.api_schema().type_field(&model[ty].name, name).is_ok())
        {
            if is_touched || field.sources.iter().any(|source| source.subgraph == down || source.requires.is_some()) {
                impacts.extend(survivors.judge(&Context::new(supergraph, options), down, ty, name, field));
            }
        }
    }
    impacts.sort_by(|one, other| one.coordinate.cmp(&other.coordinate));
    impacts
}

/// What the other subgraphs can still start from.
#[derive(Default)]
struct Survivors<'a> {
    /// For each object type, the subgraphs that return it and the type that they take it for.
    producers: BTreeMap<TypeId, BTreeSet<(usize, TypeId)>>,
    providers: HashMap<(TypeId, &'a Name), BTreeSet<usize>>,
}

impl<'a> Survivors<'a> {
    fn find(context: &Context<'a>, down: usize) -> Self {
        let (model, mut survivors) = (context.model, Self::default());
        let sources = model
            .types
            .iter()
            .filter(|ty| ty.is_object)
            .flat_map(|ty| ty.fields.values())
            .flat_map(|field| &field.sources);
        for source in sources.filter(|source| source.subgraph != down && context.resolves(source)) {
            let Some(local) = model.id(source.ty.inner_named_type()) else { continue };
            for object in model.possible_in(local, source.subgraph) {
                survivors.producers.entry(*object).or_default().insert((source.subgraph, local));
            }
            source.provides.iter().for_each(|set| survivors.note_provided(model, local, set, source.subgraph));
        }
        survivors
    }

    fn note_provided(&mut self, model: &'a Model, ty: TypeId, set: &'a FieldSet, subgraph: usize) {
        for item in &set.0 {
            for &object in model[ty].possible.iter().filter(|object| item.applies_to(**object, model)) {
                self.providers.entry((object, &item.name)).or_default().insert(subgraph);
                if let Some(inner) =
                    model[object].fields.get(&item.name).and_then(|field| model.id(field.ty.inner_named_type()))
                {
                    self.note_provided(model, inner, &item.selection, subgraph);
                }
            }
        }
    }

    fn judge(&self, context: &Context<'_>, down: usize, ty: TypeId, name: &Name, field: &Field) -> Option<FieldImpact> {
        let resolvers = || field.sources.iter().filter(|source| context.resolves(source)).map(|source| source.subgraph);
        let (mut served_by, mut is_lost_somewhere) = (BTreeSet::new(), false);
        if context.model.root_kind(ty).is_some() {
            served_by.extend(resolvers().filter(|subgraph| *subgraph != down));
        } else {
            for &(subgraph, local) in self.producers.get(&ty).into_iter().flatten() {
                match route_from(context, subgraph, local, ty, name) {
                    Some((supplier, false)) => _ = served_by.insert(supplier),
                    Some((_, true)) => is_lost_somewhere = true,
                    None => {}
                }
            }
        }
        if !is_lost_somewhere && resolvers().all(|subgraph| subgraph != down) {
            return None;
        }
        served_by.extend(self.providers.get(&(ty, name)).into_iter().flatten());
        let verdict = match (served_by.is_empty(), is_lost_somewhere) {
            (true, _) => Verdict::Lost,
            (false, true) => Verdict::Partly,
            (false, false) => Verdict::Elsewhere,
        };
        let coordinate = format!("{}.{name}", context.model[ty].name);
        Some(FieldImpact {
            coordinate,
            verdict,
            served_by: served_by.into_iter().collect(),
            is_non_null: field.ty.is_non_null(),
        })
    }
}

/// The subgraph that would supply a field of an object that another gave, and whether that needs the one that is down.
fn route_from(context: &Context<'_>, subgraph: usize, local: TypeId, ty: TypeId, name: &Name) -> Option<(usize, bool)> {
    let (mut tree, mut layout) = (Tree::new(context, ty), Layout::new(context));
    layout.start_in(subgraph, local);
    let item = Item {
        conditions: Vec::new(),
        alias: name.clone(),
        name: name.clone(),
        call: String::new(),
        selection: FieldSet::default(),
    };
    let node = *tree.nodes_for(ROOT, &[ty], &item)?.first()?;
    Search::best(&mut tree, &layout, node).map(|found| (found.subgraph, found.cost.is_doomed))
}
