/**
 * Follows the Dockerfile with no Docker. Each stage is a folder. In place of the base image it has
 * that release of Node.js, and this machine's programs and libraries. What it does not know, it refuses.
 */
import { chmodSync, cpSync, mkdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { ROOT } from '../../cluster/nodes.ts';
import { installNode, run } from '../tools.ts';
import { confined, type Image } from './container.ts';

const linesOf = (name: string) =>
  readFileSync(join(ROOT, name), 'utf8')
    .replaceAll('\\\n', '')
    .split('\n')
    .filter((line) => line && !line.startsWith('#'));

const copy = (from: string, to: string) =>
  cpSync(from, to, { recursive: true, verbatimSymlinks: true });

/** What .dockerignore lets through. */
function createContext(folder: string) {
  const [all, ...exceptions] = linesOf('.dockerignore');
  if (all !== '*') throw new Error('.dockerignore must begin by leaving everything out');
  for (const line of exceptions) copy(join(ROOT, line.slice(1)), join(folder, line.slice(1)));
  return folder;
}

function createStage(root: string, node: string): Image {
  for (const folder of 'proc dev etc run tmp usr/bin usr/lib usr/lib64 var/lib'.split(' ')) {
    mkdirSync(join(root, folder), { recursive: true });
  }
  for (const name of ['bin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(root, name));
  cpSync(node, join(root, 'usr/local/bin/node'), { dereference: true });
  chmodSync(root, 0o755);
  const env = { PATH: '/usr/local/bin:/usr/bin' };
  return { root, workdir: '/', user: '0:0', env, entrypoint: [], cmd: [], healthcheck: [] };
}

export async function buildImage(home: string) {
  const context = createContext(join(home, 'context'));
  const stages = new Map<string, Image>();
  const nodes = new Map<string, string>();
  let name: string;
  let image: Image;
  const inside = (path: string) => join(image.root, resolve(image.workdir, path));

  const instructions = {
    async FROM(text: string) {
      const [, version, alias = 'last'] = /^node:(\d+)-\S+(?: AS (\w+))?$/.exec(text);
      if (!nodes.has(version)) nodes.set(version, await installNode(home, version));
      name = alias;
      image = createStage(join(home, name), nodes.get(version));
      stages.set(name, image);
    },
    WORKDIR(text: string) {
      image.workdir = text;
      mkdirSync(inside('.'), { recursive: true });
    },
    COPY(text: string) {
      const [, stage, paths] = /^(?:--from=(\w+) )?(.*)$/.exec(text);
      const sources = paths.split(' ');
      const target = sources.pop();
      for (const source of sources) {
        const from = join(stage ? stages.get(stage).root : context, source);
        const isIntoFolder = statSync(from).isFile() && target.endsWith('/');
        copy(from, inside(isIntoFolder ? join(target, basename(source)) : target));
      }
    },
    /** npm needs this machine's way to its registry, so only the last stage is confined. */
    RUN(text: string) {
      const shell = ['sh', '-c', text];
      if (name === 'last') return run(home, ...confined(image, shell));
      const path = `PATH=${dirname(inside('/usr/local/bin/node'))}:${process.env.PATH}`;
      return run(inside('.'), 'env', path, 'npm_config_prefer_offline=true', ...shell);
    },
    USER: (text: string) => Object.assign(image, { user: text }),
    ENV: (text: string) => Object.assign(image.env, Object.fromEntries([text.split('=')])),
    ENTRYPOINT: (text: string) => Object.assign(image, { entrypoint: JSON.parse(text) }),
    CMD: (text: string) => Object.assign(image, { cmd: JSON.parse(text) }),
    HEALTHCHECK: (text: string) =>
      Object.assign(image, { healthcheck: JSON.parse(text.split(' CMD ')[1]) }),
    VOLUME: (text: string) => Object.assign(image, { volume: text }),
    EXPOSE() {},
  };
  for (const line of linesOf('Dockerfile')) {
    const [, instruction, text] = /^(\w+) (.*)$/.exec(line);
    await instructions[instruction](text);
  }
  return image;
}
