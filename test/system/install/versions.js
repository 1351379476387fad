/**
 * @typedef {'nest-11' | 'nest-12'} Stack
 * @typedef {'oldest' | 'newest'} Age
 * @typedef {{ engines: { node: string }, peerDependencies: Record<string, string> }} Manifest
 */

const CURRENT_LTS = '24';

/**
 * An app's dependencies, from one end of the ranges that the package claims. Where a range has two
 * alternatives, Nest 11 goes with the first and Nest 12 with the last.
 * @param {Manifest} manifest
 * @param {Stack} stack
 * @param {Age} age
 * @returns {Record<string, string>}
 */
export function dependenciesOf({ engines, peerDependencies }, stack, age) {
  const peers = Object.fromEntries(
    Object.entries(peerDependencies).map(([name, ranges]) => {
      const range = ranges.split(' || ').at(stack === 'nest-11' ? 0 : -1) ?? ranges;
      return [name, age === 'oldest' ? range.replace('^', '') : range];
    }),
  );
  const nest = peers['@nestjs/core'] ?? '';
  return {
    ...peers,
    '@nestjs/platform-express': nest,
    // Its first releases for Nest 11 ask for Nest 10.
    '@nestjs/platform-fastify': age === 'oldest' ? `~${nest}` : nest,
    node: age === 'oldest' ? `${engines.node.replace('>=', '')}.0` : CURRENT_LTS,
  };
}
