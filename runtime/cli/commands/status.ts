import type { Command } from 'commander';
import type { StatusReport } from '../../protocols/http/status-report.ts';
import { CommandError } from '../exit.ts';
import { addClientOptions, type ClientOptions, examples } from '../options.ts';
import { formatTable, print, printJson } from '../terminal.ts';

type Answer = { endpoint: string; status: StatusReport } | { endpoint: string; error: string };

const COLUMNS: Readonly<Record<string, (status: StatusReport) => string | number>> = {
  PEER: (status) => status.id,
  ROLE: (status) => status.role,
  LEADER: (status) => status.leader ?? 'none',
  BALLOT: (status) => status.promised,
  EXECUTED: (status) => status.lastExecuted,
  TRIMMED: (status) => status.trimmed,
  'LOG BYTES': (status) => status.logBytes,
  HEARTBEAT: (status) => `${Math.round(status.commitIntervalMs)} ms`,
  // A peer of the first release reports none of these.
  FEATURES: ({ featureLevel = 1, supportedFeatureLevel = 1 }) =>
    `${featureLevel} of ${supportedFeatureLevel}`,
  LINKS: ({ links = [] }) => links.map(({ id, version }) => `${id}:v${version}`).join(',') || '-',
};

/** Shown if any peer has a machine. */
function machineCell({ machine }: StatusReport): string {
  return machine ? `${machine.version} of ${machine.loaded[0]}` : '-';
}

/** The peer that has executed the most knows best. */
function machineNotes(reports: readonly StatusReport[]): string[] {
  const [{ machine } = {}] = reports.toSorted((a, b) => b.lastExecuted - a.lastExecuted);
  if (!machine) return [];
  const { version, code = 'not yet known', needed, waitingFor, isMigrating, hasFailed } = machine;
  const problems = new Set(reports.flatMap((report) => report.machine?.problem ?? []));
  const isWaiting = waitingFor.length > 0 && !hasFailed;
  return [
    `\nThe machine is at version ${version}, code ${code}.`,
    isMigrating && 'Its migration is not finished.',
    isWaiting && `The switch to the next waits for ${plural('peer', waitingFor)}.`,
    needed.length > 0 && `Still needed, so keep carrying: ${plural('version', needed)}.`,
    ...Array.from(problems, (problem) => `Problem: ${problem}.`),
  ].filter((note) => note !== false);
}

function plural(noun: string, numbers: readonly number[]): string {
  return `${noun}${numbers.length > 1 ? 's' : ''} ${numbers.join(', ')}`;
}

export function addStatus(program: Command): void {
  addClientOptions(program.command('status'))
    .description('Show the state of the peer at each endpoint.')
    .option('--json', 'print JSON')
    .addHelpText(
      'after',
      examples('quorate status', 'quorate status --endpoints [::1]:2379 --json'),
    )
    .action(status);
}

async function status(options: ClientOptions & { json?: boolean }): Promise<void> {
  const { fetchStatus } = await import('../../protocols/http/client.ts');
  const answers = await Promise.all(
    options.endpoints.map((endpoint) =>
      fetchStatus(endpoint, options.commandTimeout, options.access.tls).then(
        (status): Answer => ({ endpoint, status }),
        ({ message }: Error): Answer => ({ endpoint, error: message }),
      ),
    ),
  );
  const reports = answers.flatMap((answer) => ('status' in answer ? answer.status : []));
  const known = reports.filter(({ machine }) => machine);
  const columns = known.length > 0 ? { ...COLUMNS, MACHINE: machineCell } : COLUMNS;
  const rows = answers.map((answer) => [
    answer.endpoint,
    ...('status' in answer
      ? Object.values(columns).map((cell) => cell(answer.status))
      : [answer.error]),
  ]);
  const header = ['ENDPOINT', ...Object.keys(columns)];
  if (options.json) printJson(answers);
  else print([formatTable([header, ...rows]), ...machineNotes(known)].join('\n'));
  if (!answers.some((answer) => 'status' in answer && answer.status.leader !== null)) {
    throw new CommandError('unavailable', 'no endpoint knows of a leader');
  }
}
