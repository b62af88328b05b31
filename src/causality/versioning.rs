//! The choice between the ways of stamping a write.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Actors, NodeId,
    stamp::{Stamper, VectorStamper},
};

/// The `versioning` setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Versioning {
    /// Stale if the context is less than a stored clock.
    Vector,
    /// Stale only if the incremented context is less than or equal to a stored clock.
    VectorLenient,
    /// Never stale, and replaces only what the context covers.
    Dotted,
}

impl Versioning {
    pub fn stamper(self, node: &NodeId, actors: &Arc<Actors>) -> Arc<dyn Stamper> {
        match self {
            Versioning::Vector => Arc::new(VectorStamper { node: node.clone(), is_lenient: false }),
            Versioning::VectorLenient => {
                Arc::new(VectorStamper { node: node.clone(), is_lenient: true })
            }
            Versioning::Dotted => actors.clone(),
        }
    }
}
