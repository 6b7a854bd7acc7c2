// The products subgraph of docs/tutorial.md.
import { ApolloServer } from "@apollo/server";
import { startStandaloneServer } from "@apollo/server/standalone";
import { buildSubgraphSchema } from "@apollo/subgraph";
import { parse } from "graphql";

const typeDefs = parse(`
  extend schema @link(url: "https://specs.apollo.dev/federation/v2.7", import: ["@key"])

  type Query {
    products: [Product!]
  }

  type Product @key(fields: "id") {
    id: ID!
    name: String
  }
`);

// The schema leaves out `price`, which the tutorial adds as its schema change.
const products = [{ id: "1", name: "Kettle", price: 25 }];

const resolvers = {
  Query: { products: () => products },
  Product: {
    /** @param {{ id: string }} reference */
    __resolveReference: ({ id }) => products.find((product) => product.id === id),
  },
};

const server = new ApolloServer({ schema: buildSubgraphSchema({ typeDefs, resolvers }) });
const { url } = await startStandaloneServer(server, { listen: { host: "127.0.0.1", port: 4001 } });
console.log(`products is listening at ${url}`);
