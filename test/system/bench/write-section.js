import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectRoot } from '../../../scripts/ensure-dependencies.js';

/** Replaces what stands between `<!-- name -->` and `<!-- /name -->` in a file of the project. */
export async function writeSection(path, name, text) {
  const file = join(projectRoot, path);
  const page = readFileSync(file, 'utf8');
  const [opening, closing] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
  const [start, end] = [page.indexOf(opening), page.indexOf(closing)];
  if (start < 0 || end < start) throw new Error(`${path} needs ${opening} and then ${closing}.`);
  // Imported late, as this file is loaded before anything is installed.
  const { format, resolveConfig } = await import('prettier');
  const changed = `${page.slice(0, start)}${opening}\n\n${text}\n\n${page.slice(end)}`;
  writeFileSync(file, await format(changed, { ...(await resolveConfig(file)), filepath: file }));
}
