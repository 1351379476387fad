// Checks that the tree of lib/ shows its layers: imports point down, and nothing imports in a circle.
import { finish } from './checks/finish.js';
import { findCycles, readImports, siblingGraph } from './checks/import-graph.js';

/** What lib/ holds, from the top. */
const LAYERS = [
  'index.ts',
  'addons',
  'nest',
  'dialect',
  'transaction',
  'connection',
  'config',
  'support',
  'errors',
];

/** @param {string} file */
const depthOf = (file) => LAYERS.indexOf(file.split('/')[0] ?? '');

const graph = readImports();
const problems = findCycles(siblingGraph(graph)).map(
  (cycle) => `These import each other in lib/: ${cycle.join(' → ')}`,
);
for (const [file, targets] of graph) {
  if (depthOf(file) < 0) problems.push(`lib/${file} is in no layer of scripts/check-imports.js`);
  for (const target of targets) {
    if (depthOf(target) < depthOf(file)) {
      problems.push(`lib/${file} imports from a higher layer: ${target}`);
    } else if (target.startsWith('addons/') && !file.startsWith('addons/')) {
      problems.push(`lib/${file} would load an add-on for users of the core: ${target}`);
    }
  }
}
finish(problems, `The imports of ${graph.size} files point one way.`);
