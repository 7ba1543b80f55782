//! regrow
