//! The routes module.
