import { join } from 'node:path';
import { projectRoot } from '../ensure-dependencies.js';
import { entryPoints } from './entry-points.js';

/** @param {string} module */
const sourceOf = (module) => join(projectRoot, 'lib', `${module}.ts`);

/** The source files of the entry points. */
export function entryFiles() {
  return entryPoints().map(({ module }) => sourceOf(module));
}

/**
 * @param {import('typescript').Program} program It must hold the entry points.
 * @returns {{ specifier: string, name: string, isValue: boolean }[]}
 */
export function publicExports(program) {
  const checker = program.getTypeChecker();
  return entryPoints().flatMap(({ specifier, module }) => {
    const file = program.getSourceFile(sourceOf(module));
    const symbol = file && checker.getSymbolAtLocation(file);
    if (!symbol) throw new Error(`${specifier} has no source at ${sourceOf(module)}.`);
    const values = checker.getTypeOfSymbol(symbol);
    return checker
      .getExportsOfModule(symbol)
      .map(({ name }) => ({ specifier, name, isValue: values.getProperty(name) !== undefined }));
  });
}
