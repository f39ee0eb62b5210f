// Checks the list of custom resources on standard input for what types cannot say, such as patterns and bounds.
import { readFileSync } from "node:fs";

const PACKAGES = { "keda.sh/v1alpha1": "keda", "monitoring.coreos.com/v1": "prometheus-operator" };

const faults = [];
for (const resource of JSON.parse(readFileSync(0, "utf8"))) {
  const { apiVersion, kind } = resource;
  const models = await import(`@kubernetes-models/${PACKAGES[apiVersion]}/${apiVersion}/${kind}`);
  try {
    new models[kind](resource).validate();
  } catch (error) {
    faults.push(`${kind}: ${error.message}`);
  }
}
console.log(JSON.stringify(faults));
