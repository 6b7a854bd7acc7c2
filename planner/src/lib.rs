//! Fusegate's query planner for Apollo Federation v2 supergraphs.
