/** Imports a user's module, in JavaScript or TypeScript, and says what to do when that fails. */
import { realpath } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { TYPESCRIPT } from './typescript/files.ts';

const INSTALL_TSX =
  'Add tsx to the project (npm install tsx), or compile it and give the JavaScript file';

export async function importModule(path: string): Promise<object> {
  if (TYPESCRIPT.test(path)) {
    const { enableTypeScript } = await import('./typescript/enable.ts');
    await enableTypeScript(await realpath(path));
  }
  const module = await import(pathToFileURL(path).href);
  // One that was compiled to CommonJS has its own default export a level down.
  return module.default?.__esModule ? module.default : module;
}

export function reasonOf(cause: unknown, path: string): string {
  if (!(cause instanceof Error)) return String(cause);
  const { code = '', message, name } = cause as NodeJS.ErrnoException;
  if (code === 'ENOENT') return message;
  const [line] = message.split('\n');
  if (/^Cannot find (package|module) 'xstate'/.test(message)) {
    return `${line}. Add xstate to the project, or import the same names from 'quorate/xstate'`;
  }
  if (code !== 'ERR_UNKNOWN_FILE_EXTENSION' && !/^ERR_UNSUPPORTED_.*TYPE/.test(code)) {
    // Node.js keeps an import that has no `type`, where compilers drop it.
    const isType = TYPESCRIPT.test(path) && message.includes('does not provide an export named');
    return `${name}: ${message}${isType ? '. If that is a type, use `import type`' : ''}`;
  }
  const remedy = TYPESCRIPT.test(path)
    ? INSTALL_TSX
    : 'Compile it, and give the JavaScript file. Only a machine in TypeScript may import TypeScript';
  return `Node.js ${process.versions.node} cannot import it: ${line}. ${remedy}`;
}
