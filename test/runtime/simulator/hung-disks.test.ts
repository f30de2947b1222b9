import { test } from 'vitest';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { CASES } from './hung-disks-cases.ts';

test.each(Object.keys(CASES))('%s', (name) => CASES[name](Cluster));
