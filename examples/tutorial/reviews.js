// The reviews subgraph of docs/tutorial.md.
import { ApolloServer } from "@apollo/server";
import { startStandaloneServer } from "@apollo/server/standalone";
import { buildSubgraphSchema } from "@apollo/subgraph";
import { parse } from "graphql";

// `reviews` is nullable, so that a product is still returned while this subgraph is down.
const typeDefs = parse(`
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.7", import: ["@key"])

  type Product @key(fields: "id") {
    id: ID!
    reviews: [Review!]
  }

  type Review {
    stars: Int!
  }
`);

const reviews = [{ productId: "1", stars: 5 }];

const resolvers = {
  Product: {
    /** @param {{ id: string }} product */
    reviews: ({ id }) => reviews.filter((review) => review.productId === id),
  },
};

const server = new ApolloServer({ schema: buildSubgraphSchema({ typeDefs, resolvers }) });
const { url } = await startStandaloneServer(server, { listen: { host: "127.0.0.1", port: 4002 } });
console.log(`reviews is listening at ${url}`);
