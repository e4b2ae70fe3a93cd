//! Links that have left the settings, but that routers' filters may still call.

use serde::{Deserialize, Serialize};

use super::LinkName;

/// A link that was removed or renamed. Policies keep its entry point until the operator retires it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FormerLink {
    pub name: LinkName,
    /// The router that it was on.
    pub router: Option<String>,
    /// Its new name, whose work the entry point does. Without one, the entry point is neutral.
    pub successor: Option<LinkName>,
}
