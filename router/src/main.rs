//! A GraphQL federation router that keeps a graph answering when its subgraphs fail.

fn main() {}
