import { type Report, simulate } from './simulate.ts';

export default function runSeed(seed: number): Promise<Report> {
  return simulate(seed);
}
