//! Finding the objects at a path of the plan.

use foldhash::{HashMap, HashSet};
use fusegate_planner::plan::Step;
use smallvec::{SmallVec, smallvec};

use super::store::{Held, Ref, Store};
use crate::error::PathSegment;
use crate::json::Kind;

/// Shared entities can make the number of paths explode. Past this many steps, errors go without theirs.
const MAX_PATH_STEPS: usize = 1_000_000;
/// The most paths that are spelt out for the errors of one fetch.
const MAX_PATHS: usize = 10_000;

pub(super) type Objects = SmallVec<[Ref; 2]>;

/// The objects at a path. One that is shared is listed once.
pub(super) fn objects(store: &Store, path: &[Step]) -> Objects {
    let mut level = smallvec![Ref::ROOT];
    for step in path {
        let (mut next, mut seen) = (Objects::with_capacity(level.len()), HashSet::default());
        for object in level {
            let is_new = |field: &Held<'_>| !store.is_shared(object, *field) || seen.insert(field.at());
            if let Some(field) = follow(store, object, step).filter(is_new) {
                flatten(field, &mut next);
            }
        }
        level = next;
    }
    level
}

fn follow<'a>(store: &'a Store, object: Ref, step: &Step) -> Option<Held<'a>> {
    let is_of = |types: &[_]| {
        store.typename(object).is_none_or(|name| types.iter().any(|ty: &apollo_compiler::Name| *ty == *name))
    };
    step.types.as_deref().is_none_or(is_of).then(|| store.field(object, &step.key))?
}

fn flatten(held: Held<'_>, objects: &mut Objects) {
    match held.value.kind() {
        Kind::Object => objects.push(held.at()),
        Kind::Array => held.children().for_each(|item| flatten(item, objects)),
        _ => {}
    }
}

/// Every path, in source keys, to each of the wanted objects. Only errors need this, so it is not kept on the way.
pub(super) fn paths(
    store: &Store,
    path: &[Step],
    wanted: impl Iterator<Item = Ref>,
) -> HashMap<Ref, Vec<Vec<PathSegment>>> {
    let found = wanted.map(|object| (object, Vec::new())).collect();
    let mut tracer = Tracer { store, found, trail: Vec::new(), steps: 0, paths: 0 };
    if !tracer.found.is_empty() {
        tracer.object(Ref::ROOT, path);
    }
    tracer.found
}

struct Tracer<'a> {
    store: &'a Store,
    found: HashMap<Ref, Vec<Vec<PathSegment>>>,
    trail: Vec<PathSegment>,
    steps: usize,
    paths: usize,
}

impl Tracer<'_> {
    fn object(&mut self, object: Ref, path: &[Step]) {
        match path.split_first() {
            Some((step, rest)) => {
                if let Some(field) = follow(self.store, object, step) {
                    self.value(PathSegment::Key(step.key.to_string()), field, rest);
                }
            }
            None => {
                if let Some(paths) = self.found.get_mut(&object) {
                    paths.push(self.trail.clone());
                    self.paths += 1;
                }
            }
        }
    }

    fn value(&mut self, segment: PathSegment, held: Held<'_>, path: &[Step]) {
        self.steps += 1;
        if self.steps > MAX_PATH_STEPS || self.paths >= MAX_PATHS {
            return;
        }
        self.trail.push(segment);
        match held.value.kind() {
            Kind::Object => self.object(held.at(), path),
            Kind::Array => {
                held.children().enumerate().for_each(|(index, item)| self.value(PathSegment::Index(index), item, path))
            }
            _ => {}
        }
        self.trail.pop();
    }
}
