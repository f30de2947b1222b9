import { test } from 'vitest';
import { Cluster } from '../../../runtime/simulator/cluster.ts';
import { CASES } from './leases-cases.ts';

test.each(Object.keys(CASES))('%s', (name) => CASES[name](Cluster));
