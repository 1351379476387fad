import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { projectRoot } from '../ensure-dependencies.js';
import { entryFiles, publicExports } from './public-exports.js';
import { readConfig } from './typescript.js';

const PAGE = 'docs/api.md';

/** @returns {string[]} Runtime exports that the index lacks, and names in it that are not exported. */
export function checkApiIndex() {
  const exported = publicExports(
    ts.createProgram(entryFiles(), readConfig('tsconfig.json').options),
  );
  const listed = listedNames();
  /** @type {(list: typeof listed, item: (typeof listed)[number]) => boolean} */
  const has = (list, { specifier, name }) =>
    list.some((each) => each.specifier === specifier && each.name === name);
  return [
    ...exported
      .filter((item) => item.isValue && !has(listed, item))
      .map(({ specifier, name }) => `${PAGE}: ${name} is missing under ${specifier}`),
    ...listed
      .filter((item) => !has(exported, item))
      .map(({ specifier, name }) => `${PAGE}: ${specifier} does not export ${name}`),
  ];
}

/** The names in the first column of each table, under a heading that names an entry point. */
function listedNames() {
  let specifier = '';
  return readFileSync(join(projectRoot, PAGE), 'utf8')
    .split('\n')
    .flatMap((line) => {
      specifier = /^## `(.+)`/.exec(line)?.[1] ?? specifier;
      const cell = /^\|([^|]*)/.exec(line)?.[1] ?? '';
      return [...cell.matchAll(/`@?(\w+)`/g)].map(([, name = '']) => ({ specifier, name }));
    });
}
