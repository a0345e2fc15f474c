apiVersion: v1
kind: Service
metadata:
  name: icepoint
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: icepoint
  ports:
    - { name: web, port: 8137, targetPort: web }
  # The page is needed most when the instance is unhealthy.
  publishNotReadyAddresses: true
