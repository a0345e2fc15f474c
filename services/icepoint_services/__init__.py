"""The running product: conversion, alerts, storage, web page, reports and command line."""
