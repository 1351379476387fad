// Type-checks the docs' TypeScript examples against the source, follows their relative links, and
// compares the API index with the exports.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { checkApiIndex } from './checks/api-index.js';
import { checkExamples } from './checks/doc-examples.js';
import { checkLinks } from './checks/doc-links.js';
import { finish } from './checks/finish.js';
import { readPage } from './checks/markdown.js';
import { projectRoot } from './ensure-dependencies.js';

const docs = readdirSync(join(projectRoot, 'docs'), { recursive: true, encoding: 'utf8' });
const pages = [...readdirSync(projectRoot), ...docs.map((path) => join('docs', path))]
  .filter((path) => path.endsWith('.md'))
  .map(readPage);
// Prisma's examples need a generated client, so `npm run test:prisma` compiles them.
const examples = pages
  .filter(({ path }) => path !== join('docs', 'prisma.md'))
  .flatMap((page) => page.examples);

finish(
  [...pages.flatMap(checkLinks), ...checkExamples(examples), ...checkApiIndex()],
  `The links and ${examples.length} examples of ${pages.length} pages are sound, and the API index is complete.`,
);
