//! The demand module.
