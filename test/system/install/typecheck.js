// Runs in an app's folder, on that app's TypeScript. Usage: node typecheck.js tsconfig.json
// It is `skipLibCheck: false` for this package alone: other packages' faults are not ours to fix.
import { createRequire } from 'node:module';
import { resolve } from 'node:path';

/** @type {typeof import('typescript')} */
const ts = createRequire(resolve('package.json'))('typescript');

const { config } = ts.readConfigFile(resolve(process.argv[2] ?? ''), (path) =>
  ts.sys.readFile(path),
);
const { options, fileNames, errors } = ts.parseJsonConfigFileContent(config, ts.sys, resolve());
const program = ts.createProgram(fileNames, { ...options, skipLibCheck: false });
const problems = program
  .getSourceFiles()
  .filter(({ fileName }) => !/\/node_modules\/(?!nestjs-steady-mysql\/)/.test(fileName))
  .flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ])
  .concat(errors, program.getOptionsDiagnostics());

process.stderr.write(ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
process.exitCode = problems.length > 0 ? 1 : 0;
