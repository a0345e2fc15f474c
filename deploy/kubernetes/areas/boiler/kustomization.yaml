apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../instance]
nameSuffix: -boiler
labels:
  - pairs: { app.kubernetes.io/instance: boiler }
    includeSelectors: true
commonAnnotations:
  # As in the instrument list. Separate several with commas.
  icepoint/areas: boiler
